package station

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/station/step"
)

const (
	// afterBacklog is how far a slot may be ahead of its --after before it waits.
	afterBacklog = 100
	// afterGrace is for the attempts that are still to be told when the station is interrupted.
	afterGrace = 5 * time.Second
	// missedShown is how many units the alert names.
	missedShown = 5
)

// handover is a finished attempt on its way to --after.
type handover struct {
	verdict   Verdict
	variables step.Variables
}

// startAfter runs --after beside each slot, which must go on watching its unit
// meanwhile. finish returns once every attempt has been told.
func (s *Station) startAfter(ctx context.Context) (finish func()) {
	if s.Steps.After == nil {
		return func() {}
	}
	ctx, cancel := job.WithGrace(ctx, afterGrace)
	var tellers sync.WaitGroup
	misses := &missed{}
	for _, one := range s.slots {
		one.finished = make(chan handover, afterBacklog)
		tellers.Go(func() {
			for next := range one.finished {
				if err := s.tell(ctx, next); err != nil {
					misses.add(s, next.verdict, err)
				}
			}
		})
	}
	return func() {
		for _, one := range s.slots {
			close(one.finished)
		}
		tellers.Wait()
		cancel()
	}
}

func (s *Station) tell(ctx context.Context, next handover) error {
	document, _ := json.Marshal(next.verdict) // a verdict always encodes
	next.variables["FWPKG_OUTCOME"] = string(next.verdict.Outcome)
	output, err := s.Steps.After.Run(ctx, next.variables, append(document, '\n'))
	switch said := step.LastLine(string(output.Stderr)); {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("the station was stopped before it was done: %w", err)
	case err != nil && said != "":
		return fmt.Errorf("%w: %s", err, said)
	}
	return err
}

// missed are the units whose --after failed. The alert stays for the whole run,
// since a later success does not bring back an earlier unit's label.
type missed struct {
	mu     sync.Mutex
	count  int
	newest []string
}

func (m *missed) add(s *Station, verdict Verdict, cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.count++
	m.newest = append(m.newest[max(len(m.newest)-missedShown+1, 0):], strings.TrimSpace(verdict.Unit+" in slot "+verdict.Slot))
	units := strings.Join(m.newest, ", ")
	if earlier := m.count - len(m.newest); earlier > 0 {
		units += fmt.Sprintf(" and %d earlier", earlier)
	}
	s.alert(aboutAfter, fmt.Errorf("--after failed for %s (%w)", units, cause))
}
