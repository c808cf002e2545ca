package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// hashedGap is about what a further question costs, in bytes hashed.
const hashedGap = 4 << 10

// verify looks at what was written, and returns nil if that is right. After a
// repair, or where an erase may go astray, it trusts nothing that was seen before.
func (w *writer) verify(ctx context.Context, dirty region.Set, repaired bool) (*Difference, error) {
	wanted := w.filled.Intersect(w.scope)
	if !w.step.Verify {
		w.unverified = true
		if w.memory.Unreadable || w.memory.LeavesAfterWrite {
			return nil, nil
		}
		wanted = w.step.precious.Ranges().Intersect(w.scope) // their backup is about to go
	}
	if !repaired && !w.memory.strays() {
		wanted = wanted.Intersect(dirty.Union(w.spotChecks(dirty)))
	}
	if wanted = wanted.Union(w.step.Watch); len(wanted) == 0 {
		return nil, nil
	}
	gap := uint64(shortGap)
	if w.hashes(w.memory) {
		gap = hashedGap
	} else if w.memory.FastReads {
		gap = w.memory.blockSize()
	}
	if wanted = bridge(wanted, gap, w.scope); w.memory.Erase == EraseAllByWrite {
		wanted = region.Set{wanted.Bounds()} // every read starts over
	}
	w.meter.begin(Verifying, wanted.Len(), verifyShare)
	var found finding
	err := w.examiner.examine(ctx, &found, wanted, true)
	if errors.Is(err, ErrUnreadable) && !repaired && len(found.wrong) == 0 && len(w.step.Watch) == 0 {
		w.unverified = true
		w.warn("written, but not verified: %v", err)
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return found.difference(w.memory.Space, w.step.content, w.memory.Erased, w.step.secret), nil
}

// giveUp reports a memory that will not take its content.
func (w *writer) giveUp(ctx context.Context, wrong *Difference) error {
	if first := w.firstSector(); w.memory.EmptyCheck && len(first) > 0 {
		// A blank first word may be the only way back into the bootloader. If this
		// fails too, the mismatch is still the thing to report.
		_ = w.device.Erase(ctx, w.memory.Space, w.memory.sectorsOf(first), func(int) {})
	}
	return w.verifyFailed(errors.New(wrong.String()))
}

const layoutHint = "the chip's sectors may not be as described: check the board and the bank option"

func (w *writer) verifyFailed(cause error) error {
	hint := "the sector may be write-protected or worn out, or the supply too weak; the bootloader reports none of these"
	if w.memory.strays() {
		hint = layoutHint + "; or else " + hint
	}
	return problem.Refused("verify-failed", "verification failed: %w", cause).WithHint("%s", hint)
}
