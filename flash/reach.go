package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Reacher is a Device with a memory that Wraps.
type Reacher interface {
	// CheckReach refuses addresses that would land on others. To find out it may
	// write, but then it leaves the memory as it was, unless the device fails.
	CheckReach(ctx context.Context, space region.Memory, needed region.Set) error
}

// checkReach comes before the chip is compared: past its end, a sector that seems
// to be right already is another, which may be about to change.
func (e *execution) checkReach(ctx context.Context, plan *Plan) error {
	for _, step := range plan.Steps {
		if !step.Memory.Wraps {
			continue
		}
		reacher, able := e.device.(Reacher)
		if !able {
			return deviceError(errors.ErrUnsupported)
		}
		content := plan.request.contentFor(step.Memory.Space)
		err := deviceError(reacher.CheckReach(ctx, step.Memory.Space, rangesOf(step.Sectors).Union(content.Preserve).Union(content.Keep)))
		if err == nil {
			continue
		}
		if ctx.Err() == nil && problem.From(err).Status() == problem.StatusFailed {
			e.result.State = Incomplete
		}
		return err
	}
	return nil
}
