package flash

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// execution is the state of one call of Execute.
type execution struct {
	*Session
	result Result
	// backups are the files that hold this run's kept bytes.
	backups []string
	// unverified is set once something has been written that will not be read back.
	unverified bool
	// changes counts the times that the chip has been set about erasing or writing.
	changes int
}

// Execute carries out a plan from this session's Plan. An error, also that of a
// cancelled ctx, says what state the chip is left in, as does the Result.
func (s *Session) Execute(ctx context.Context, plan *Plan) (Result, error) {
	e := &execution{Session: s, result: Result{State: Untouched}}
	if plan.session != s {
		return e.result, problem.BadInput("bad-request", "the plan was not made by this session")
	}
	s.meter.restart()
	err := e.run(ctx, plan)
	if err != nil {
		err = e.explain(err)
	} else {
		s.meter.finish()
	}
	e.result.Times, s.pending = s.meter.totals(), nil
	return e.result, err
}

func (e *execution) run(ctx context.Context, plan *Plan) (err error) {
	for _, step := range plan.Steps {
		e.result.Bytes += step.Data.Len()
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if plan.Unlock {
		if plan, err = e.unlock(ctx, plan); err != nil {
			return err
		}
	}
	e.meter.begin(Saving, 0, 0)
	if e.backups, err = e.saveBackups(ctx, plan); err != nil {
		return err
	}
	if err := e.checkReach(ctx, plan); err != nil {
		return err
	}
	if err := e.runSteps(ctx, plan.Steps); err != nil {
		return err
	}
	e.result.State, e.result.Verified = Verified, !e.unverified
	if e.unverified {
		e.result.State = Written
	}
	if err := removeBackups(e.backups); err != nil {
		e.warn("the backup is no longer needed, but is still there: %v", err)
	}
	e.backups = nil
	if !plan.Start {
		return nil
	}
	e.meter.begin(Starting, 0, 0)
	err = deviceError(e.device.Start(ctx, plan.StartAddress))
	if e.result.Started = err == nil; errors.Is(err, ErrNotStarted) {
		e.warn("%v; %s", err, problem.From(err).Hint())
		return nil
	}
	return err
}

func (e *execution) runSteps(ctx context.Context, steps []Step) error {
	var done uint64
	var exposed []*writer
	for i, step := range steps {
		done += step.Data.Len()
		e.meter.limit = float64(done) / float64(e.result.Bytes)
		w := newWriter(e, step, i == len(steps)-1)
		err := w.run(ctx)
		if err == nil && step.Memory.strays() {
			exposed = append(exposed, w)
			err = e.settleAll(ctx, exposed)
		}
		if err != nil {
			return err
		}
	}
	for _, w := range exposed {
		w.warnOfRescue()
	}
	return nil
}

// unlock removes read protection, and plans again for what the chip then reveals.
func (e *execution) unlock(ctx context.Context, plan *Plan) (*Plan, error) {
	e.meter.begin(Unlocking, 0, 0)
	e.result.State = Incomplete
	if err := e.device.Unlock(ctx); err != nil {
		return nil, deviceError(err)
	}
	if err := e.identify(ctx); err != nil {
		return nil, err
	}
	if e.chip.Protected {
		return nil, problem.Failed("still-protected", "the chip is still read-protected after unlocking").
			WithHint("switch its power off and on, then run the command again")
	}
	unlocked, err := e.Plan(ctx, plan.request)
	if err == nil {
		for _, warning := range unlocked.Warnings {
			if !slices.Contains(plan.Warnings, warning) {
				e.warn("%s", warning)
			}
		}
	}
	return unlocked, err
}

func (e *execution) warn(format string, args ...any) {
	e.result.Warnings = append(e.result.Warnings, fmt.Sprintf(format, args...))
}

// explain adds the state of the chip to an error.
func (e *execution) explain(err error) error {
	if errors.Is(err, context.Canceled) {
		err = problem.Interrupted(fmt.Sprintf("interrupted in the %s phase", e.meter.event.Phase))
	}
	switch e.result.State {
	case Untouched:
		if e.pending != nil && len(e.pending.restore) == 0 {
			_ = removeBackups(e.backups) // one that stays is found to be spent by the next run
		}
		return fmt.Errorf("%w; nothing on the chip was changed", err)
	case Incomplete:
		if len(e.backups) > 0 {
			return fmt.Errorf("%w; the chip is left incomplete and has to be flashed again, which restores its kept bytes from %s",
				err, strings.Join(e.backups, " and "))
		}
		return fmt.Errorf("%w; the chip is left incomplete and has to be flashed again", err)
	case Written:
		return fmt.Errorf("%w; the chip is written, but not verified or started", err)
	default:
		return fmt.Errorf("%w; the chip is written and verified, but needs a reset to start", err)
	}
}
