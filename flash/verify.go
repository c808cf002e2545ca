package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// verify reads back what was written, and returns nil if that is right. After
// a repair it trusts nothing that was read before.
func (w *writer) verify(ctx context.Context, dirty region.Set, everything bool) (*Difference, error) {
	wanted := w.filled.Intersect(w.scope)
	if !w.step.Verify {
		w.unverified = true
		if w.memory.Unreadable || w.memory.LeavesAfterWrite {
			return nil, nil
		}
		wanted = w.step.precious.Ranges().Intersect(w.scope) // their backup is about to go
	}
	if !everything {
		wanted = wanted.Intersect(dirty.Union(w.spotChecks(dirty)))
	}
	if len(wanted) == 0 {
		return nil, nil
	}
	gap := uint64(shortGap)
	if w.memory.FastReads {
		gap = w.memory.blockSize()
	}
	if wanted = bridge(wanted, gap, w.scope); w.memory.Erase == EraseAllByWrite {
		wanted = region.Set{wanted.Bounds()} // every read starts over
	}
	w.meter.begin(Verifying, wanted.Len(), verifyShare)
	var wrong region.Set
	found := new(hex.Image)
	for _, r := range wanted {
		data, err := w.read(ctx, w.memory, r, true)
		if errors.Is(err, ErrUnreadable) && !everything && len(wrong) == 0 {
			w.unverified = true
			w.warn("written, but not verified: %v", err)
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		if differs := differing(r.Start, w.expected(r), data); len(differs) > 0 {
			wrong = append(wrong, differs...)
			_ = found.Add(r.Start, data) // the ranges are apart
		}
	}
	if len(wrong) == 0 {
		return nil, nil
	}
	difference := newDifference(w.memory.Space, wrong, w.step.content, found, w.memory.Erased)
	return &difference, nil
}

// giveUp reports a memory that will not take its content.
func (w *writer) giveUp(ctx context.Context, wrong *Difference) error {
	if first := w.firstSector(); w.memory.EmptyCheck && len(first) > 0 {
		// A blank first word may be the only way back into the bootloader. If this
		// fails too, the mismatch is still the thing to report.
		_ = w.device.Erase(ctx, w.memory.Space, w.memory.sectorsOf(first), func(int) {})
	}
	return problem.Refused("verify-failed", "verification failed: %s", wrong).
		WithHint("the sector may be write-protected or worn out, or the supply too weak; the bootloader reports none of these")
}
