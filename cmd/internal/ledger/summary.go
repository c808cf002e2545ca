package ledger

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
)

// Summary is the yield and cycle time of some attempts.
type Summary struct {
	Tally
	// Units counts a chip with an ID once, however often it came back, and any
	// other board once for each attempt.
	Units int `json:"units"`
	// FirstPassYield is the share of units that passed their first finished attempt.
	FirstPassYield float64 `json:"first_pass_yield"`
	// Cycle and PhasesMS (the mean of each phase) are of the attempts that passed.
	Cycle    Cycle            `json:"cycle_ms"`
	PhasesMS map[string]int64 `json:"phases_ms"`
	// Failures has the commonest cause first.
	Failures []Failure   `json:"failures"`
	Slots    []SlotTally `json:"slots"`
}

// Failure counts the attempts that failed with one problem code.
type Failure struct {
	Code  string `json:"code"`
	Count int    `json:"count"`
}

// SlotTally is the Tally of one slot, which shows up a worn fixture.
type SlotTally struct {
	Station string `json:"station"`
	Slot    string `json:"slot"`
	Tally
}

// Tally counts attempts by outcome.
type Tally struct {
	Attempts int `json:"attempts"`
	Passed   int `json:"passed"`
	// Unverified is how many of those that passed could not be read back.
	Unverified  int `json:"unverified"`
	Failed      int `json:"failed"`
	Interrupted int `json:"interrupted"`
	Running     int `json:"running"`
	// Yield is passed over passed and failed, from 0 to 1.
	Yield float64 `json:"yield"`
}

// Count adds an attempt.
func (t *Tally) Count(attempt Attempt) { t.add(attempt.Outcome, attempt.Verified, 1) }

func (t *Tally) add(outcome Outcome, isVerified bool, count int) {
	t.Attempts += count
	switch outcome {
	case Pass:
		t.Passed += count
		if !isVerified {
			t.Unverified += count
		}
	case Fail:
		t.Failed += count
	case Interrupted:
		t.Interrupted += count
	case Running:
		t.Running += count
	}
	t.Yield = share(t.Passed, t.Passed+t.Failed)
}

// Cycle is how long units took, in milliseconds.
type Cycle struct {
	Median int64 `json:"median"`
	P95    int64 `json:"p95"`
	Max    int64 `json:"max"`
}

// Summarise reports on the chosen attempts.
func (l *Ledger) Summarise(ctx context.Context, filter Filter) (Summary, error) {
	chosen, err := l.choose(ctx, filter, bySequence)
	if err != nil {
		return Summary{}, err
	}
	sums := newFigures(chosen.last)
	// One step is added up while the next is read.
	var adding errgroup.Group
	for query, args := range chosen.steps(figureColumns(chosen.outcome), summaryStep) {
		lines, err := column[string](ctx, l.db, query, args...)
		if err := cmp.Or(adding.Wait(), err); err != nil {
			return Summary{}, l.explain(ctx, "read", err)
		}
		adding.Go(func() error { return sums.addAll(lines) })
	}
	if err := adding.Wait(); err != nil {
		return Summary{}, l.explain(ctx, "read", err)
	}
	return sums.summary(), nil
}

func (s *Summary) list(failures map[string]int, slots map[[2]string]Tally) {
	for code, count := range failures {
		s.Failures = append(s.Failures, Failure{code, count})
	}
	for place, tally := range slots {
		s.Slots = append(s.Slots, SlotTally{place[0], place[1], tally})
	}
	slices.SortFunc(s.Failures, func(a, b Failure) int { return cmp.Or(b.Count-a.Count, cmp.Compare(a.Code, b.Code)) })
	slices.SortFunc(s.Slots, func(a, b SlotTally) int {
		return cmp.Or(cmp.Compare(a.Station, b.Station), cmp.Compare(a.Slot, b.Slot))
	})
}

func share(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }
