package station

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/internal/base/problem"
	"github.com/fwpkg/fwpkg/internal/ledger"
)

const (
	// lookInterval is how often a port's presence is checked, which costs next to nothing.
	lookInterval = 200 * time.Millisecond
	// askInterval is how often a bootloader is asked, which resets the board.
	askInterval = time.Second
	// arrivalPatience is how long a port may lag behind the operator's key or scan.
	arrivalPatience = 5 * time.Second
)

// slot is the goroutine that serves one Slot. It shares nothing with the
// others but the view and the ledger, and holds neither while it waits.
type slot struct {
	Slot
	station  *Station
	index    int
	requests chan request

	// last is the unit that was here before, if any.
	last *visitor
	// emptySince is when the slot was first seen empty after that, or zero.
	emptySince time.Time
	// recognised is when that unit was last found to be still here.
	recognised time.Time
	// explained is the reason last given for waiting.
	explained string
}

// visitor is what a slot remembers in order to know a unit again.
type visitor struct {
	chipID string
	values map[string]string
	tile   SlotView
	// isFromEarlierRun says that nobody has watched the slot since.
	isFromEarlierRun bool
}

// serve returns the error of a unit that the end of ctx cut short.
func (s *slot) serve(ctx context.Context) error {
	s.recall(ctx)
	for pause := time.Duration(0); ; {
		order, ok := s.next(ctx, pause)
		if !ok {
			return nil
		}
		verdict := s.flash(ctx, order)
		if verdict != nil && verdict.Outcome == ledger.Interrupted {
			return s.blame(verdict.Err)
		}
		// No settling time means that a simulated line runs flat out.
		if pause = min(lookInterval, s.station.Settle); verdict == nil && s.trigger() == OnAnswer {
			pause = askInterval
		}
	}
}

func (s *slot) trigger() Trigger {
	switch {
	case s.station.Trigger != OnAuto:
		return s.station.Trigger
	case s.ComesWithUnit():
		return OnAppear
	default:
		return OnAnswer
	}
}

// next waits for a reason to talk to the slot's unit. It reports false when the station ends.
func (s *slot) next(ctx context.Context, pause time.Duration) (request, bool) {
	for ; ; pause = lookInterval {
		var look <-chan time.Time
		if s.trigger() == OnAppear || s.trigger() == OnAnswer {
			look = time.After(pause)
		}
		select {
		case <-ctx.Done():
			return request{}, false
		case <-s.station.stopped:
			return request{}, false
		case order := <-s.requests:
			s.awaitPort(ctx)
			return order, s.isOpen(ctx)
		case <-look:
		}
		if order, isDue := s.look(ctx); isDue {
			return order, s.isOpen(ctx)
		}
	}
}

// look decides from the port alone whether there may be a new unit.
func (s *slot) look(ctx context.Context) (order request, isDue bool) {
	settle, wasEmpty := s.station.Settle, !s.emptySince.IsZero()
	switch {
	case !s.IsPresent(ctx):
		s.seenEmpty(time.Now())
		if s.trigger() == OnAnswer {
			s.explainWait(adviseForStation(problem.Failed("no-port", "there is no port %s", s.Ports())))
		}
		return request{}, false
	case s.last == nil || s.last.isFromEarlierRun, wasEmpty && time.Since(s.emptySince) >= settle:
		return request{unasked: true, swapped: true}, true
	case s.IsEndless():
		return request{unasked: true, swapped: true}, s.sleep(ctx, settle)
	case s.trigger() == OnAnswer:
		return request{unasked: true}, true
	case wasEmpty && s.emptySince.Sub(s.recognised) < settle:
		// The last look restarted the board and its port. Another would do so for ever.
		s.emptySince = time.Time{}
		return request{}, false
	default:
		return request{unasked: true}, wasEmpty
	}
}

func (s *slot) isOpen(ctx context.Context) bool {
	select {
	case <-s.station.stopped:
		return false
	default:
		return ctx.Err() == nil
	}
}

// sleep reports false if ctx ends first.
func (*slot) sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

func (s *slot) awaitPort(ctx context.Context) {
	deadline := time.Now().Add(arrivalPatience)
	for waiting := true; waiting && !s.IsPresent(ctx); {
		waiting = s.sleep(ctx, lookInterval) && time.Now().Before(deadline)
	}
}

func (s *slot) seenEmpty(since time.Time) {
	if s.emptySince.IsZero() {
		s.emptySince = since
	}
}

// explainWait tells why a slot that should have a port finds no unit. Silence
// goes without saying once a unit has answered here.
func (s *slot) explainWait(err error) {
	reason := TroubleOf(err)
	note, isExpected := reason.Message, isSilence(err) && s.last != nil && !s.last.isFromEarlierRun
	if isExpected {
		note = s.last.tile.Note
	} else if problem.Is(err, "no-answer") {
		note = reason.Summary
	}
	s.show(func(tile *SlotView) { tile.Note = note })
	if note != s.explained && !isExpected && s.station.Explain != nil {
		s.station.Explain(s.Name, reason)
	}
	s.explained = note
}

// recall lets a unit that passed before a restart be left alone after it.
func (s *slot) recall(ctx context.Context) {
	filter := ledger.Filter{Station: s.station.Name, Slot: s.Name, Last: 1}
	// Without this memory the unit is flashed again, which is safe, so an error can pass.
	_ = s.station.Ledger.Attempts(ctx, filter, func(a ledger.Attempt) error {
		if a.Outcome != ledger.Pass || a.Package != s.station.Product.Package || !s.station.Supply.IsCoveredBy(slices.Collect(maps.Keys(a.Values))) {
			return nil
		}
		values := maps.Clone(a.Values)
		maps.DeleteFunc(values, func(_, value string) bool { return value == ledger.Hidden })
		if a.ChipID() != "" || len(values) == len(a.Values) {
			s.last = &visitor{chipID: a.ChipID(), values: values, tile: s.tileOf(Verdict{Attempt: a, Unit: UnitName(a)}), isFromEarlierRun: true}
		}
		return nil
	})
}

// isLast reports whether the unit in the slot is the one that has had its verdict.
func (s *slot) isLast(order request, chipID string, holds func(map[string]string) (same, known bool)) bool {
	if s.last == nil || order.force || chipID != "" && s.last.chipID != "" && chipID != s.last.chipID {
		return false
	}
	isKnown := chipID != "" && chipID == s.last.chipID
	// A program may lock its chip, which hides the ID, so a missing one proves nothing.
	if s.last.tile.State == Passed {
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

func (s *slot) show(change func(*SlotView)) {
	s.station.update(func(view *View) { change(&view.Slots[s.index]) })
}

func (s *slot) working(unit string) SlotView {
	return SlotView{Name: s.Name, Port: s.Ports(), State: Working, Phase: "connect", Unit: unit}
}

func (s *slot) tileOf(verdict Verdict) SlotView {
	tile := SlotView{Name: s.Name, Port: s.Ports(), State: Passed, Percent: 100, Unit: verdict.Unit}
	if verdict.Err != nil {
		tile.State, tile.Trouble = Failed, verdict.Trouble
	} else if !verdict.Verified {
		tile.Note = "written, not verified: this device cannot be read back"
	}
	return tile
}

func (s *slot) blame(err error) error { return problem.Within("slot "+s.Name, err) }
