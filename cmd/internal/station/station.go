// Package station runs a production line's slots: each waits for a unit, gives
// it values from the ledger, flashes it, and shows the verdict until the next.
package station

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Trigger is what starts a unit.
type Trigger string

// The triggers.
const (
	// OnAuto is OnAppear for ports that come with the unit, and OnAnswer for others.
	OnAuto Trigger = "auto"
	// OnAppear waits for the port to come into being.
	OnAppear Trigger = "appear"
	// OnAnswer keeps asking for a bootloader on a port that is always there.
	OnAnswer Trigger = "answer"
	OnKey    Trigger = "key"
	OnScan   Trigger = "scan"
)

// Defaults of a Setup.
const (
	// DefaultSettle is longer than a board takes to restart, and shorter than a swap.
	DefaultSettle = 2 * time.Second
	// DefaultTimeout is enough for 2 MiB at 115200 baud, written and read back.
	DefaultTimeout = 10 * time.Minute
)

const recentVerdicts = 20

// Setup is a station's parts, all checked already.
type Setup struct {
	Name, Operator string
	Product        Product
	// Approval is watched if it has an Ask, and Doubt is what it left open at the start.
	Approval Approval
	Doubt    error
	Slots    []Slot
	Trigger  Trigger
	Supply   *supply.Supply
	Ledger   *ledger.Ledger
	Steps    Steps
	Order    Order
	// Settle is how long a slot must be empty before a board that cannot be
	// recognised counts as another one.
	Settle time.Duration
	// Timeout bounds one unit.
	Timeout time.Duration
	// IgnoreChipIDs is for chips whose IDs are not unique.
	IgnoreChipIDs bool
	// Report, if set, is told each verdict on its slot's goroutine.
	Report func(Verdict)
	// Explain, if set, is told in the same way why a slot finds no unit.
	Explain func(slot string, reason *Trouble)
	// Warn, if set, is told each new alert, with the earlier one that it outdates.
	Warn func(alert, outdated string)
}

// Slot is a named fixture.
type Slot struct {
	Name string
	Fixture
}

// Station is a running line. Its methods may be called concurrently.
type Station struct {
	Setup
	// Warnings are what comparing the settings with the ledger found.
	Warnings []string
	run      *ledger.Run
	slots    []*slot

	mu   sync.Mutex
	view View
	// flashing maps the ID of each chip in work to its slot.
	flashing map[string]string
	// alerts are those on show, and told the last of each topic that Warn has had.
	alerts, told map[topic]string
	// stopped is closed, with cause set, when no more units are taken.
	stopped chan struct{}
	cause   error
	// recount wakes the watcher of the order.
	recount chan struct{}
}

// New joins the ledger. Close leaves it.
func New(ctx context.Context, setup Setup) (*Station, error) {
	warnings, err := setup.Supply.Prepare(ctx, setup.Ledger)
	if err != nil {
		return nil, err
	}
	retyped, err := setup.Order.noticeRetyping(ctx, setup.Ledger)
	if err != nil {
		return nil, err
	}
	run, err := setup.Ledger.Join(ctx)
	if err != nil {
		return nil, err
	}
	s := &Station{
		Setup: setup, Warnings: append(warnings, retyped...), run: run, stopped: make(chan struct{}),
		flashing: map[string]string{}, alerts: map[topic]string{}, told: map[topic]string{},
	}
	s.view = View{Station: setup.Name, Operator: setup.Operator, Product: setup.Product, Trigger: setup.Trigger, Left: supply.Unlimited, Recent: []Verdict{}}
	for i, one := range setup.Slots {
		s.slots = append(s.slots, &slot{Slot: one, station: s, index: i, requests: make(chan request, 1)})
		s.view.Slots = append(s.view.Slots, SlotView{Name: one.Name, Port: one.Ports(), State: Waiting})
		s.view.Simulated = s.view.Simulated || one.IsSimulated()
	}
	if setup.Trigger == OnScan {
		s.view.ScanSlot = setup.Slots[0].Name
	}
	s.alert(aboutApproval, setup.Doubt)
	s.recount = make(chan struct{}, 1)
	if err := s.countOrder(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close ends the station's run in the ledger.
func (s *Station) Close() { s.run.Leave() }

// Run serves units until ctx ends or the station has to stop. Being stopped is an
// error only if that cut a unit short, and completing the order is none.
func (s *Station) Run(ctx context.Context) error {
	watching, stopWatching := context.WithCancel(ctx)
	var watchers sync.WaitGroup
	if s.Approval.Ask != nil {
		watchers.Go(func() { s.watchApproval(watching) })
	}
	if s.Order.Name != "" {
		watchers.Go(func() { s.watchOrder(watching) })
	}
	interruptions := s.eachSlot(ctx, func(one *slot) error { return one.serve(ctx) })
	stopWatching()
	watchers.Wait()
	if s.stop(nil); problem.Is(s.cause, codeOrderComplete) {
		return interruptions
	}
	return errors.Join(interruptions, s.cause)
}

// RunOnce flashes what is in each slot now. labels is nil, or has one for each
// slot. The error names every slot that did not pass.
func (s *Station) RunOnce(ctx context.Context, labels []string) ([]Verdict, error) {
	verdicts := make([][]Verdict, len(s.slots))
	err := s.eachSlot(ctx, func(one *slot) error {
		cue := request{force: true}
		if labels != nil {
			cue.label = labels[one.index]
		}
		verdict, err := one.flash(ctx, cue)
		if verdict != nil {
			verdicts[one.index], err = []Verdict{*verdict}, verdict.Err
		}
		return one.blame(err)
	})
	return slices.Concat(verdicts...), err
}

// eachSlot works on all slots at once, and returns when nothing more follows from that.
func (s *Station) eachSlot(ctx context.Context, work func(*slot) error) error {
	finishAfter := s.startAfter(ctx)
	failures := make([]error, len(s.slots))
	var slots sync.WaitGroup
	for i, one := range s.slots {
		slots.Go(func() { failures[i] = work(one) })
	}
	slots.Wait()
	finishAfter()
	brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), orderInterval)
	defer cancel()
	_ = s.countOrder(brief) // for the summary, which can do with the count before
	return errors.Join(failures...)
}

// stop lets the units in work finish and takes no others.
func (s *Station) stop(cause error) {
	s.update(func(view *View) {
		if view.Stopped != nil {
			return
		}
		view.Stopped = &Trouble{Code: "stopped", Message: "the station was stopped", Hint: "start it again to go on"}
		if s.cause = cause; cause != nil {
			view.Stopped = TroubleOf(cause)
		}
		close(s.stopped)
	})
}

// View returns the present state.
func (s *Station) View() View {
	s.mu.Lock()
	defer s.mu.Unlock()
	view := s.view
	view.Slots = slices.Clone(view.Slots)
	return view
}

func (s *Station) update(change func(*View)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.view)
	s.view.Revision++
}

// claimChip refuses an ID that is in two slots at once. Such chips are not
// unique, and each would be taken for the other and get its values.
func (s *Station) claimChip(id, slot string) (release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if other, isBusy := s.flashing[id]; isBusy && id != "" {
		return nil, problem.Refused("duplicate-chip-id", "the chip in slot %s has the same ID, %s", other, id).
			WithHint("these chips are not unique, as happens with clones: start the station with --ignore-chip-ids")
	}
	s.flashing[id] = slot
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.flashing, id)
	}, nil
}
