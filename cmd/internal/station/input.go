package station

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// request is a reason to flash what is in a slot.
type request struct {
	label string
	// force flashes even the unit that has just passed.
	force bool
	// unasked marks a look that the slot takes by itself, and swapped says that
	// the slot was empty before it for long enough to hold another board.
	unasked, swapped bool
}

// isRoutine reports a look at a slot that gives no reason to expect another unit.
func (r request) isRoutine() bool { return r.unasked && !r.swapped }

// Enter takes a line from the keyboard or the scanner: nothing, a slot's name or a label.
func (s *Station) Enter(line string) (said string, err error) {
	line = strings.TrimSpace(line)
	named := slices.IndexFunc(s.slots, func(one *slot) bool { return strings.EqualFold(one.Name, line) })
	s.update(func(view *View) {
		switch {
		case view.Stopped != nil:
			err = problem.Refused("stopped", "%s", view.Stopped.Message).WithHint("%s", view.Stopped.Hint)
		case s.Trigger == OnScan && named >= 0:
			view.ScanSlot, said = s.slots[named].Name, "the next label goes to slot "+s.slots[named].Name
		case s.Trigger == OnScan:
			said, err = s.scan(view, line)
		case named >= 0:
			said, err = "slot "+s.slots[named].Name+" started", s.slots[named].ask(view, request{force: true})
		case line != "":
			err = problem.Refused("unknown-slot", "there is no slot %q", line).WithHint("type a name that is on a tile; this station takes no labels")
		case s.Trigger == OnKey:
			said = "started"
			for _, one := range s.slots {
				_ = one.ask(view, request{}) // one that is at work carries on
			}
		}
	})
	if err != nil {
		return "", err
	}
	return said, nil
}

// scan gives a label to the chosen slot, and chooses the following one. The
// order never depends on timing, so the operator's hands can learn it.
func (s *Station) scan(view *View, label string) (string, error) {
	if label == "" {
		return "", nil // some scanners end a label with two line breaks
	}
	if err := s.Supply.CheckLabel(label); err != nil {
		return "", err
	}
	for _, tile := range view.Slots {
		if tile.State == Working && tile.Unit == label {
			return "", problem.Refused("label-in-use", "%s is in slot %s already", label, tile.Name).WithHint("scan the next unit")
		}
	}
	chosen := slices.IndexFunc(s.slots, func(one *slot) bool { return one.Name == view.ScanSlot })
	if err := s.slots[chosen].ask(view, request{label: label}); err != nil {
		return "", err
	}
	view.ScanSlot = s.slots[(chosen+1)%len(s.slots)].Name
	return label + " went to slot " + s.slots[chosen].Name, nil
}

// ask hands a request to a slot, whose old verdict vanishes at once. It runs under the station's lock.
func (s *slot) ask(view *View, cue request) error {
	tile := &view.Slots[s.index]
	if tile.State != Working {
		select {
		case s.requests <- cue:
			*tile = s.working(cue.label)
			return nil
		default:
		}
	}
	return problem.Refused("slot-busy", "slot %s is still at work", s.Name).WithHint("wait for its verdict, or choose another slot")
}
