package station

import (
	"context"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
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
	// finished is the way to --after, if there is one.
	finished chan handover
	// isWatched says that units start by themselves, so the slot must see each one go.
	isWatched bool

	// last is the unit that was here before, if any.
	last *visitor
	// emptySince is when the slot was first seen empty after that, or zero.
	emptySince time.Time
	// recognised is when that unit was last found to be still here.
	recognised time.Time
	// explained is the reason last given for waiting.
	explained string
}

// serve returns the error of a unit that the end of ctx cut short.
func (s *slot) serve(ctx context.Context) error {
	s.isWatched = s.trigger() == OnAppear || s.trigger() == OnAnswer
	s.recall(ctx)
	for pause := time.Duration(0); ; {
		cue, ok := s.next(ctx, pause)
		if !ok {
			return nil
		}
		verdict, _ := s.flash(ctx, cue)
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
		select {
		case <-ctx.Done():
			return request{}, false
		case <-s.station.stopped:
			return request{}, false
		case cue := <-s.requests:
			s.awaitPort(ctx)
			return cue, s.isOpen(ctx)
		case <-time.After(pause):
		}
		if cue, isDue := s.look(ctx); isDue {
			return cue, s.isOpen(ctx)
		}
	}
}

// look decides from the port alone whether there may be a new unit.
func (s *slot) look(ctx context.Context) (cue request, isDue bool) {
	settle, wasEmpty := s.station.Settle, !s.emptySince.IsZero()
	wasLongEmpty := wasEmpty && time.Since(s.emptySince) >= settle
	switch {
	case !s.IsPresent(ctx):
		s.seenEmpty(time.Now())
		if s.trigger() == OnAnswer {
			s.explainWait(adviseForStation(problem.Failed("no-port", "there is no port %s", s.Ports())))
		}
		return request{}, false
	case !s.isWatched:
		// The operator starts this slot, but a board that has come since the verdict must not wear it.
		s.emptySince = time.Time{}
		if wasLongEmpty {
			s.showGone()
		}
		return request{}, false
	case s.last == nil || s.last.isFromEarlierRun, wasLongEmpty:
		return request{unasked: true, swapped: true}, true
	case s.IsEndless():
		return request{unasked: true, swapped: true}, sleep(ctx, settle)
	case s.trigger() == OnAnswer:
		return request{unasked: true}, true
	case wasEmpty && s.emptySince.Sub(s.recognised) < settle:
		// The last look restarted the board and its port. Another would do so for ever.
		s.seenAgain()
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
func sleep(ctx context.Context, duration time.Duration) bool {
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
		waiting = sleep(ctx, lookInterval) && time.Now().Before(deadline)
	}
}

// explainWait tells why a slot that should have a port finds no unit. Silence
// goes without saying once a unit has answered here.
func (s *slot) explainWait(err error) {
	reason := TroubleOf(err)
	note, isExpected := reason.Message, isSilence(reason.Code) && s.last != nil && !s.last.isFromEarlierRun
	if isExpected {
		note = ""
	} else if problem.Is(err, "no-answer") {
		note = reason.Summary
	}
	s.show(func(tile *SlotView) { tile.Note = note })
	if note != s.explained && !isExpected && s.station.Explain != nil {
		s.station.Explain(s.Name, reason)
	}
	s.explained = note
}

func (s *slot) show(change func(*SlotView)) {
	s.station.update(func(view *View) { change(&view.Slots[s.index]) })
}

func (s *slot) working(unit string) SlotView {
	return SlotView{Name: s.Name, Port: s.Ports(), State: Working, Phase: "connect", Unit: unit}
}

func (s *slot) tileOf(verdict Verdict) SlotView {
	return SlotView{Name: s.Name, Port: s.Ports(), State: verdict.State(), Percent: 100, Unit: verdict.Unit, Trouble: verdict.Trouble}
}

func (s *slot) blame(err error) error { return problem.Within("slot "+s.Name, err) }
