package station

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

// visitor is what a slot remembers in order to know a unit again.
type visitor struct {
	chipID string
	values map[string]string
	tile   SlotView
	// isFromEarlierRun says that nobody has watched the slot since.
	isFromEarlierRun bool
}

func (v *visitor) hasPassed() bool { return v.tile.State != Failed }

// newest finds the last such attempt. If the ledger cannot be read there is
// none, so the unit is flashed again, which is safe.
func (s *slot) newest(ctx context.Context, filter ledger.Filter) (attempt ledger.Attempt, found bool) {
	filter.Last = 1
	err := s.station.Ledger.Attempts(ctx, filter, func(a ledger.Attempt) error {
		attempt, found = a, true
		return nil
	})
	return attempt, found && err == nil
}

// newestIfPass also asks that the attempt passed with this station's package.
func (s *slot) newestIfPass(ctx context.Context, filter ledger.Filter) (ledger.Attempt, bool) {
	a, found := s.newest(ctx, filter)
	return a, found && a.Outcome == ledger.Pass && a.Package == s.station.Product.Package
}

// recall lets a unit that passed before a restart be left alone after it.
func (s *slot) recall(ctx context.Context) {
	a, isPass := s.newestIfPass(ctx, ledger.Filter{Station: s.station.Name, Slot: s.Name})
	if !isPass || !s.station.Supply.IsCoveredBy(slices.Collect(maps.Keys(a.Values))) {
		return
	}
	values := maps.Clone(a.Values)
	maps.DeleteFunc(values, func(_, value string) bool { return value == ledger.Hidden })
	if a.ChipID() != "" || len(values) == len(a.Values) {
		s.last = &visitor{chipID: a.ChipID(), values: values, tile: s.tileOf(Verdict{Attempt: a, Unit: UnitName(a)}), isFromEarlierRun: true}
	}
}

// isLast reports whether the unit in the slot is the one that has had its verdict.
func (s *slot) isLast(ctx context.Context, order request, chipID string, holds func(map[string]string) (same, known bool)) bool {
	if s.last == nil || order.force || chipID != "" && s.last.chipID != "" && chipID != s.last.chipID {
		return false
	}
	isKnown := chipID != "" && chipID == s.last.chipID
	// A program may lock its chip, which hides the ID, so a missing one proves nothing.
	if s.last.hasPassed() {
		if isKnown && (order.swapped || !order.unasked) {
			// While it was away it may have failed in another slot, and still hold its values.
			if _, isPass := s.newestIfPass(ctx, ledger.Filter{Find: chipID}); !isPass {
				return false
			}
		}
		if isKnown || s.station.Supply.IsDistinct() {
			if same, known := holds(s.last.values); known {
				return same
			}
		}
		if isKnown {
			return true
		}
	}
	return order.unasked && !order.swapped
}

// seenEmpty notes that no unit can be seen.
func (s *slot) seenEmpty(since time.Time) {
	if s.emptySince.IsZero() {
		s.emptySince = since
	}
	if s.isWatched {
		s.showGone()
	}
}

// showGone takes the verdict down: the next board may be dead, and then it
// neither appears nor answers. A unit that failed by falling silent may be there still.
func (s *slot) showGone() {
	s.show(func(tile *SlotView) {
		if tile.State != Waiting && tile.State != Working && (tile.Trouble == nil || !isSilence(tile.Trouble.Code)) {
			*tile = SlotView{Name: tile.Name, Port: tile.Port, State: Waiting, Gone: new(*tile)}
		}
	})
}

// seenAgain puts the last unit's verdict back up.
func (s *slot) seenAgain() {
	s.emptySince = time.Time{}
	s.show(func(tile *SlotView) {
		if tile.State != Working {
			*tile = s.last.tile
		}
	})
}
