package station

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// errSameUnit ends a conversation with a unit that has had its verdict.
var errSameUnit = errors.New("the unit has had its verdict")

// attempt is one conversation with what is in a slot.
type attempt struct {
	*slot
	cue    request
	record ledger.Attempt
	values supply.Values
	ports  job.PerTarget
	// isNew is set once the unit is known to be due a verdict.
	isNew   bool
	release func()
	// ledgerErr is why the attempt could not be opened.
	ledgerErr error
	warnings  []string
}

// flash gives the slot's unit a verdict. It returns nil if there turns out to
// be no new unit, which cannot happen with a forced request, and with the reason
// if the unit was turned away untouched.
func (s *slot) flash(ctx context.Context, cue request) (*Verdict, error) {
	a := &attempt{slot: s, cue: cue, record: ledger.NewAttempt(), release: func() {}}
	a.record.Station, a.record.Operator, a.record.Slot = s.station.Name, s.station.Operator, s.Name
	a.record.Package, a.record.Simulated, a.record.Order = s.station.Product.Package, s.IsSimulated(), s.station.Order.Name
	if !cue.unasked {
		s.show(func(tile *SlotView) { *tile = s.working(cue.label) })
	}
	limited, cancel := context.WithTimeout(ctx, s.station.Timeout)
	defer cancel()
	report, err := s.Flash(limited, s.isWatched, a.hooks())
	switch {
	case a.isTurnedAway():
		return nil, a.turnAway()
	case err != nil && ctx.Err() != nil && !errors.Is(err, context.Canceled):
		err = errors.Join(ctx.Err(), err)
	case err != nil && ctx.Err() == nil && limited.Err() != nil:
		err = problem.Failed("timeout", "the unit was not done after %v", s.station.Timeout).
			WithHint("seat the board again; if good boards need longer, raise --timeout")
	}
	if !a.isNew && a.isNothingNew(ctx, err) {
		return nil, nil
	}
	if s.station.Steps.Lock && problem.Is(err, "read-protected") {
		err = a.lockedAlready(ctx)
	}
	s.emptySince = time.Time{}
	return a.conclude(ctx, report, err), nil
}

// isTurnedAway reports that the line has no room or no values for the unit, which is no fault of the board's.
func (a *attempt) isTurnedAway() bool {
	return errors.Is(a.ledgerErr, errOrderBusy) || problem.Is(a.ledgerErr, codeOrderComplete) ||
		problem.Is(a.ledgerErr, supply.CodeExhausted) || problem.Is(a.ledgerErr, ledger.CodeBehind)
}

// turnAway leaves no record and no verdict.
func (a *attempt) turnAway() error {
	a.release()
	a.last = nil
	a.settleOn(SlotView{Name: a.Name, Port: a.Ports(), State: Waiting, Note: "not flashed"}, func(*View) {})
	if !errors.Is(a.ledgerErr, errOrderBusy) {
		a.station.stop(a.ledgerErr)
	}
	return a.ledgerErr
}

// settleOn ends the slot's work, and changes the rest of the view in the same moment.
func (a *attempt) settleOn(tile SlotView, change func(*View)) {
	a.station.update(func(view *View) {
		view.Slots[a.index] = tile
		change(view)
		select {
		case <-a.requests: // asked for while this unit was starting by itself
		default:
		}
	})
}

// isNothingNew judges a conversation that ended before any value was given.
func (a *attempt) isNothingNew(ctx context.Context, err error) bool {
	isRefusal := problem.From(err).Status() == problem.StatusRefused
	switch {
	case errors.Is(err, errSameUnit):
		a.recognised, a.last.isFromEarlierRun = time.Now(), false
		a.seenAgain()
		if !a.cue.unasked {
			a.show(func(tile *SlotView) {
				*tile = a.last.tile
				tile.Note = "this unit has passed already and was left alone"
			})
		}
		return true
	case !a.cue.unasked:
		return false
	case ctx.Err() != nil:
		return true
	case !isRefusal && a.trigger() == OnAnswer:
		// On a port that is always there, silence means no board.
		a.seenEmpty(a.record.Started)
		a.explainWait(err)
		return true
	case a.cue.swapped:
		return false
	case isRefusal && a.last.hasPassed() && !problem.Is(err, "read-protected"):
		return false // not the board that passed, unless that has locked itself since
	case isRefusal && a.last.isInSight || !a.last.hasPassed():
		a.seenAgain()
		return true
	default:
		a.emptySince = time.Time{} // but what cannot be compared is not shown as having passed
		return true
	}
}

// giveValues runs when the unit has been identified and before it is changed.
func (a *attempt) giveValues(ctx context.Context, unit Unit) (map[string]string, error) {
	a.record.Chips = slices.Clone(unit.Chips)
	if a.station.IgnoreChipIDs {
		for i := range a.record.Chips {
			a.record.Chips[i].ID = ""
		}
	}
	chipID := a.record.ChipID()
	switch isLast, err := a.isLast(ctx, a.cue, chipID, unit); {
	case problem.Is(err, job.CodeChanged):
		a.record.Values = maps.Clone(a.last.record.Values)
		return nil, err
	case err != nil:
		return nil, err
	case isLast:
		return nil, errSameUnit
	}
	a.isNew = true
	a.show(func(tile *SlotView) { *tile = a.working(a.cue.label) })
	release, err := a.station.claimChip(chipID, a.Name)
	if err != nil {
		return nil, err
	}
	a.release = release
	isReturning := false
	for isDue := true; isDue; isDue = a.awaitRoom(ctx, a.ledgerErr) {
		a.ledgerErr = a.station.run.Begin(ctx, &a.record, func(pool *ledger.Pool) (err error) {
			if err := a.station.Order.admit(pool); err != nil {
				return err
			}
			isReturning = chipID != "" && pool.IsReturning()
			a.values, err = a.station.Supply.Draw(pool, supply.Unit{ChipID: chipID, Label: a.cue.label, Time: time.Now()})
			return err
		})
	}
	if a.ledgerErr != nil {
		return nil, a.ledgerErr
	}
	if isReturning && a.mayBeClone(ctx, unit) {
		a.warnings = append(a.warnings, "a chip with this ID has passed with these values, and this one did not hold them: "+
			"unless it was erased since, it is a clone, and the station needs --ignore-chip-ids")
	}
	a.showValues()
	if err := a.provision(ctx); err != nil {
		return nil, err
	}
	a.showValues()
	return a.values.ByName, nil
}

func (a *attempt) showValues() {
	a.station.update(func(view *View) {
		if a.cue.label == "" {
			view.Slots[a.index].Unit = UnitName(a.record)
		}
		if left := a.values.Left; left != supply.Unlimited && (view.Left == supply.Unlimited || left < view.Left) {
			view.Left = left
		}
	})
}

// mayBeClone reports whether a returning chip lacks values that it has passed with.
func (a *attempt) mayBeClone(ctx context.Context, unit Unit) bool {
	passed, found := a.newest(ctx, ledger.Filter{Find: a.record.ChipID(), Outcome: ledger.Pass})
	if !found || passed.Package != a.record.Package || !maps.Equal(passed.Values, a.record.Values) {
		return false
	}
	same, err := unit.Holds(a.values.ByName)
	return err == nil && !same
}

func (a *attempt) showProgress(phase string, fraction float64) {
	if a.isNew {
		// The last per cent is the ledger's.
		a.show(func(tile *SlotView) { tile.Phase, tile.Percent = phase, max(tile.Percent, int(99*fraction)) })
	}
}

// conclude writes the record first: no tile says PASS unless the ledger does.
func (a *attempt) conclude(ctx context.Context, report Report, err error) *Verdict {
	a.record.DurationMS, a.record.Verified = time.Since(a.record.Started).Milliseconds(), report.Verified && err == nil
	a.record.Locked = report.Locked
	for phase, spent := range report.Times {
		a.record.PhasesMS[phase] = spent.Milliseconds()
	}
	if len(a.record.Chips) == 0 && !a.station.IgnoreChipIDs {
		a.record.Chips = append(a.record.Chips, report.Chips...)
	}
	if a.cue.label != "" {
		a.record.Values["label"] = a.cue.label
	}
	err = a.station.Supply.Conceal(err, a.values)
	a.setOutcome(err)
	if problem.Is(a.ledgerErr, ledger.CodeUnavailable) {
		a.station.run.Owe(a.record)
	} else if unrecorded := a.station.run.Finish(context.WithoutCancel(ctx), a.record); unrecorded != nil && err == nil {
		err = unrecorded
		a.setOutcome(err)
	}
	verdict := Verdict{Attempt: a.record, Unit: UnitName(a.record), Err: err, Warnings: slices.Concat(a.values.Warnings, a.warnings)}
	for _, warning := range report.Warnings {
		verdict.Warnings = append(verdict.Warnings, a.station.Supply.ConcealText(warning, a.values))
	}
	if err != nil {
		verdict.Trouble = TroubleOf(err)
	}
	a.last = &visitor{record: a.record, values: a.values.ByName, tile: a.tileOf(verdict), isInSight: true}
	a.release()
	a.publish(verdict)
	return &verdict
}

// publish tells a recorded verdict to the views, the order's count and --after.
func (a *attempt) publish(verdict Verdict) {
	a.settleOn(a.last.tile, func(view *View) {
		view.Tally.Count(verdict.Attempt)
		view.Recent = slices.Concat([]Verdict{verdict}, view.Recent[:min(len(view.Recent), recentVerdicts-1)])
	})
	select {
	case a.station.recount <- struct{}{}:
	default:
	}
	if a.station.Report != nil {
		a.station.Report(verdict)
	}
	if a.finished != nil {
		a.finished <- handover{verdict, a.variables()}
	}
}

func (a *attempt) setOutcome(err error) {
	if a.record.Outcome = ledger.Pass; err == nil {
		return
	}
	a.record.Outcome, a.record.Code, a.record.Message = ledger.Fail, TroubleOf(err).Code, err.Error()
	if errors.Is(err, context.Canceled) {
		a.record.Outcome = ledger.Interrupted
	}
}
