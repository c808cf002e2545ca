package station

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// DefaultRecheck is how often a running station asks for its package's status.
	DefaultRecheck = 30 * time.Second
	// approvalGrace lets a line outlast a restart of its repository's server.
	approvalGrace = 15 * time.Minute
	// approvalPatience is for a share that hangs, which no context interrupts.
	approvalPatience = time.Minute
)

// Approval is the status that the package must have for as long as it is flashed.
type Approval struct {
	Ask func(context.Context) operand.Standing
	// Required is empty, Stable or Testing, which Stable meets too.
	Required deploy.Status
	Every    time.Duration
}

// Check returns why the package must not be flashed, or else why that cannot be ruled out.
func (a Approval) Check(ctx context.Context) (refusal, doubt error) {
	answered := make(chan operand.Standing, 1)
	go func() { answered <- a.Ask(ctx) }()
	var standing operand.Standing
	select {
	case standing = <-answered:
	case <-ctx.Done():
	case <-time.After(approvalPatience):
		standing.Doubts = []error{problem.Failed("no-answer", "a repository has not answered in %v", approvalPatience).WithHint("check the network")}
	}
	if ctx.Err() != nil {
		return ctx.Err(), nil
	}
	for _, answer := range standing.Answers {
		switch {
		case answer.Status == deploy.Deprecated:
			return deprecated(answer.Ref), nil
		case a.Required != "" && answer.Status != deploy.Stable && answer.Status != a.Required:
			return problem.Refused("not-approved", "%s is %s in %s, and the station requires %s", answer.Ref, answer.Status, answer.Location, a.Required).
				WithHint("have it approved: fwpkg status %s@%s %s --repo %s", answer.Ref.ID, answer.Ref.Version, a.Required, answer.Location), nil
		}
	}
	if len(standing.Doubts) > 0 {
		return nil, problem.Within("the package's status cannot be confirmed", standing.Doubts[0])
	}
	return nil, nil
}

// watchApproval stops the station when its package is withdrawn.
func (s *Station) watchApproval(ctx context.Context) {
	for confirmed := time.Now(); sleep(ctx, s.Approval.Every); {
		refusal, doubt := s.Approval.Check(ctx)
		if doubt == nil {
			confirmed = time.Now()
		} else if s.Approval.Required != "" && time.Since(confirmed) >= approvalGrace {
			refusal = fmt.Errorf("for %v, %w", approvalGrace, doubt)
		}
		if refusal != nil {
			if !errors.Is(refusal, context.Canceled) {
				s.stop(refusal)
			}
			return
		}
		s.alert(aboutApproval, doubt)
	}
}

func deprecated(ref deploy.Ref) error {
	return problem.Refused("deprecated", "%s is deprecated, so a station does not flash it", ref).
		WithHint("use a current release; 'fwpkg list' shows them")
}
