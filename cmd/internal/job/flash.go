package job

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Run is one attempt at flashing a unit.
type Run struct {
	Access
	// Request holds the options. The job fills in its Contents.
	Request flash.Request
	// Values, if set, is called once every chip is identified and validated, and
	// before anything is erased. A field without a value keeps the chip's bytes.
	Values func(ctx context.Context, unit *Unit) (map[string]string, error)
	// Planned, if set, sees each target's plan before any is carried out.
	Planned func(Outcome)
	// OnlyUnitFields changes nothing but the per-unit fields and the checksums
	// over them, on a chip that holds the rest already.
	OnlyUnitFields bool
	DryRun         bool
	// RestartUntouched starts the chips' programs again if Values fails.
	RestartUntouched bool
	// Test, if set, is called once the programs have been started and the ports closed.
	Test func(ctx context.Context) error
	// Lock turns read protection on as the last step, unless BeforeLock fails.
	Lock       bool
	BeforeLock func(ctx context.Context) error
}

// Outcome is how far one target got.
type Outcome struct {
	Identity
	// Plan is nil if the run ended before there was one.
	Plan   *flash.Plan
	Result flash.Result
	// Locked says that the chip was locked, and then refused a read.
	Locked bool
}

// Report has an outcome for each target that was identified.
type Report []Outcome

// Verified reports whether every chip was read back and found right.
func (r Report) Verified() bool {
	return len(r) > 0 && !slices.ContainsFunc(r, func(o Outcome) bool { return !o.Result.Verified })
}

// Locked reports whether every chip was locked.
func (r Report) Locked() bool {
	return len(r) > 0 && !slices.ContainsFunc(r, func(o Outcome) bool { return !o.Locked })
}

// Flash puts the job on one unit. No chip is erased until all have been
// identified, validated and planned. The report is filled in after an error too.
//
// Reading back proves the validations of the image on the chip as well, since
// the image has passed them.
func (j *Job) Flash(ctx context.Context, run Run) (Report, error) {
	if run.Lock || run.Test != nil {
		run.Request.NoStart = run.Test == nil // the lock needs the bootloader
	}
	unit, err := j.open(ctx, run.Access, run.Request.Unlock)
	defer unit.close()
	var report Report
	for _, identity := range unit.Identities() {
		report = append(report, Outcome{Identity: identity, Result: flash.Result{State: flash.Untouched}})
	}
	if err == nil && run.Lock {
		err = unit.checkLock(ctx)
	}
	if err != nil {
		return report, err
	}
	values, err := unit.ask(ctx, run)
	if err != nil {
		return report, err
	}
	for i, c := range unit.chips {
		if report[i].Plan, err = c.plan(ctx, run, values); err != nil {
			return report, j.blame(c.target, err)
		}
		if run.Planned != nil {
			run.Planned(report[i])
		}
	}
	if run.DryRun {
		return report, nil
	}
	for i, c := range unit.chips {
		if report[i].Result, err = c.Session.Execute(ctx, report[i].Plan); err != nil {
			return report, j.blame(c.target, withOtherTargets(err, report, i))
		}
	}
	return report, unit.finish(ctx, run, values, report)
}

func (u *Unit) ask(ctx context.Context, run Run) (map[string]string, error) {
	// Planning refuses a locked chip, which must not use up values on its way there.
	if run.Values == nil || slices.ContainsFunc(u.chips, func(c *chip) bool { return c.Chip.Protected && !c.unlocking }) {
		return nil, nil
	}
	values, err := run.Values(ctx, u)
	if err != nil && run.RestartUntouched {
		for _, c := range u.chips {
			_ = c.Session.Start(ctx) // a courtesy: the error that matters is the caller's
		}
	}
	return values, err
}

func (c *chip) plan(ctx context.Context, run Run, values map[string]string) (plan *flash.Plan, err error) {
	request := run.Request
	if request.Contents, err = c.contents(ctx, values); err != nil {
		return nil, err
	}
	if run.OnlyUnitFields {
		request.KeepUnwritten = true
		if request.Contents, err = c.onlyUnitFields(ctx, request.Contents); err != nil {
			return nil, err
		}
	}
	if plan, err = c.Session.Plan(ctx, request); err != nil {
		return nil, err
	}
	plan.Warnings = append(plan.Warnings, c.target.endangered(plan)...)
	return plan, nil
}

// endangered warns of packages that are not flashed, but share a sector with one that is.
func (t *Target) endangered(plan *flash.Plan) []string {
	var warnings []string
	for _, step := range plan.Steps {
		for _, neighbour := range t.neighbours {
			data := neighbour.Image.Ranges().Subtract(neighbour.Layout.Ignored())
			if lost := step.Lost.Intersect(data); neighbour.Memory == step.Memory.Space && len(lost) > 0 {
				warnings = append(warnings, fmt.Sprintf(
					"an erased sector also holds %s of %s at %s; add --keep-unwritten, or flash that package too",
					region.FormatSize(lost.Len()), neighbour.Owner, lost.Bounds()))
			}
		}
	}
	return warnings
}

// withOtherTargets adds to one chip's failure what became of the unit's others.
func withOtherTargets(err error, report Report, failed int) error {
	var states []string
	for i, outcome := range report {
		if i != failed {
			states = append(states, fmt.Sprintf("target %q is %s", outcome.Target, outcome.Result.State))
		}
	}
	if len(states) == 0 {
		return err
	}
	return fmt.Errorf("%w (%s)", problem.From(err), strings.Join(states, ", "))
}
