package station

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/flash"
)

// visitor is what a slot remembers in order to know a unit again.
type visitor struct {
	record ledger.Attempt
	// values has the secrets too.
	values map[string]string
	tile   SlotView
	// isInSight says that every look since its verdict last went up has found it.
	isInSight bool
	looks     int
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

// recall lets a unit that passed before a restart be left alone after it. One
// with a secret cannot be compared in full, since the ledger does not have that.
func (s *slot) recall(ctx context.Context) {
	a, isPass := s.newestIfPass(ctx, ledger.Filter{Station: s.station.Name, Slot: s.Name})
	hasSecret := slices.Contains(slices.Collect(maps.Values(a.Values)), ledger.Hidden)
	if isPass && !hasSecret && s.station.Steps.areCoveredBy(a) && s.station.Supply.IsCoveredBy(slices.Collect(maps.Keys(a.Values))) {
		s.last = &visitor{record: a, values: a.Values, tile: s.tileOf(Verdict{Attempt: a, Unit: UnitName(a)}), isFromEarlierRun: true}
	}
}

// isLast reports whether the unit in the slot is the one that has had its
// verdict, and that verdict is still true.
func (s *slot) isLast(ctx context.Context, cue request, chipID string, unit Unit) (bool, error) {
	if s.last == nil || cue.force {
		return false, nil
	}
	lastID := s.last.record.ChipID()
	if chipID != "" && lastID != "" && chipID != lastID {
		return false, nil
	}
	if !s.last.hasPassed() {
		return cue.isRoutine(), nil
	}
	// A program may lock its chip, which hides the ID, so a missing one proves nothing.
	isKnown := chipID != "" && chipID == lastID
	if isKnown && !s.isInSight(cue) {
		// While it was away it may have failed in another slot, and still hold its values.
		if _, isPass := s.newestIfPass(ctx, ledger.Filter{Find: chipID}); !isPass {
			return false, nil
		}
	}
	if isKnown || s.station.Supply.IsDistinct() {
		same, err := unit.Holds(s.last.values)
		if !same && !errors.Is(err, flash.ErrUnreadable) {
			return false, err
		}
		isKnown = isKnown || same
	}
	if !isKnown && !cue.isRoutine() {
		return false, nil
	}
	return s.isIntact(cue, unit)
}

func (s *slot) isInSight(cue request) bool { return cue.isRoutine() && s.last.isInSight }

// isIntact compares the unit that passed with its firmware. A verdict that is
// up needs only a sample, which leaves the slot free to see the unit go.
func (s *slot) isIntact(cue request, unit Unit) (bool, error) {
	scope := job.Everything
	if s.last.looks++; s.isInSight(cue) {
		scope = job.Sample(s.last.looks)
	} else {
		if cue.isRoutine() {
			scope = job.Program
		}
		s.show(func(tile *SlotView) { tile.Note = "comparing a unit that has passed" })
		defer s.show(func(tile *SlotView) { tile.Note = "" })
	}
	same, err := unit.HoldsFirmware(s.last.values, scope)
	switch {
	case errors.Is(err, flash.ErrUnreadable):
		return s.last.tile.State == Written || s.isInSight(cue), nil
	case err == nil && !same && cue.isRoutine():
		// To flash it again could go on for ever, if it is the program that makes the change.
		return false, job.Changed("that passed in this slot")
	}
	return same, err
}

// seenEmpty notes that no unit can be seen.
func (s *slot) seenEmpty(since time.Time) {
	if s.emptySince.IsZero() {
		s.emptySince = since
	}
	if s.last != nil {
		s.last.isInSight = false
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
	s.emptySince, s.last.isInSight = time.Time{}, true
	s.show(func(tile *SlotView) {
		if tile.State != Working {
			*tile = s.last.tile
		}
	})
}
