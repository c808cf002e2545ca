package job

import (
	"context"
	"errors"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// returnPatience is how long a unit may take to be in its bootloader again after its test.
	returnPatience = 20 * time.Second
	// lockGrace lets a lock that has begun be proved in spite of Ctrl-C. Otherwise
	// a good unit could never again be shown to be good.
	lockGrace = 5 * time.Second
)

// CheckLock finds a chip that cannot be locked, without opening a port.
func (j *Job) CheckLock(access Access) error {
	var problems []error
	for _, target := range j.Targets {
		if port := access.Ports.For(target.Name); port != "" {
			problems = append(problems, j.blame(target, connect.CheckLock(port, target.Board, access.Serial)))
		}
	}
	return errors.Join(problems...)
}

func (u *Unit) checkLock(ctx context.Context) error {
	for _, c := range u.chips {
		if err := c.Session.CheckLock(ctx); err != nil {
			return u.job.blame(c.target, err)
		}
	}
	return nil
}

// finish takes a flashed unit through its test and its lock, if it has any.
func (u *Unit) finish(ctx context.Context, run Run, values map[string]string, report Report) error {
	if run.Test != nil {
		u.close()
		if err := run.Test(ctx); err != nil || !run.Lock {
			return err
		}
		var err error
		u, err = u.job.reopen(ctx, run.Access, values, report)
		defer u.close()
		if err != nil {
			return err
		}
	}
	if !run.Lock {
		return nil
	}
	if run.BeforeLock != nil {
		if err := run.BeforeLock(ctx); err != nil {
			return err
		}
	}
	return u.lock(ctx, report)
}

// reopen makes sure that what is about to be locked is still what was flashed.
func (j *Job) reopen(ctx context.Context, access Access, values map[string]string, report Report) (*Unit, error) {
	limited, cancel := context.WithTimeout(ctx, returnPatience)
	defer cancel()
	access.Wait = true
	unit, err := j.open(limited, access, false)
	if err != nil && ctx.Err() == nil && problem.From(err).Status() == problem.StatusFailed {
		if limited.Err() != nil {
			err = errors.New("it was not there in " + returnPatience.String())
		}
		return unit, problem.Failed("not-back", "the unit passed its test, but is not locked, since its bootloader was not found again: %v", err).
			WithHint("check the reset wiring, or have the test reset the unit into its bootloader")
	} else if err != nil {
		return unit, err
	}
	for i, c := range unit.chips {
		if was, is := report[i].Chip.UniqueID, c.Chip.UniqueID; was != is && !c.Chip.Protected {
			return unit, j.blame(c.target, problem.Failed("chip-changed", "the chip %s was flashed, and %s is there after the test", was, is).
				WithHint("leave each board in its slot until it has its verdict"))
		}
	}
	switch same, err := unit.HoldsFirmware(ctx, values, Program); {
	case problem.Is(err, "read-protected"):
		return unit, problem.Refused("locked-early", "the chip locked itself during the test, so its firmware cannot be compared").
			WithHint("leave out --lock for a program that locks its own chip")
	case err == nil && !same:
		return unit, Changed("that it had before the test, so it is not locked")
	default:
		return unit, err
	}
}

// CodeChanged is the problem code of firmware that was verified, and is no longer there.
const CodeChanged = "firmware-changed"

// Changed is the error for that. which ends the sentence.
func Changed(which string) error {
	return problem.Refused(CodeChanged, "the chip no longer holds the firmware %s", which).
		WithHint(`flash it again; if the program writes to its own flash, mark that region "preserve"`)
}

func (u *Unit) lock(ctx context.Context, report Report) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	lasting, cancel := WithGrace(ctx, lockGrace)
	defer cancel()
	for i, c := range u.chips {
		started := time.Now()
		err := c.Session.Lock(lasting)
		report[i].Result.Times[flash.Locking], report[i].Locked = time.Since(started), err == nil
		if err != nil {
			return u.job.blame(c.target, err)
		}
	}
	return nil
}

// WithGrace returns a context that ends some time after its parent.
func WithGrace(parent context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	forget := context.AfterFunc(parent, func() { time.AfterFunc(grace, cancel) })
	return ctx, func() { forget(); cancel() }
}
