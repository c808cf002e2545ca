package station

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

// View is everything that the operator sees at one moment. It holds no secret.
type View struct {
	// Revision grows with every change.
	Revision  uint64       `json:"revision"`
	Station   string       `json:"station"`
	Operator  string       `json:"operator"`
	Product   Product      `json:"product"`
	Simulated bool         `json:"simulated"`
	Trigger   Trigger      `json:"trigger"`
	Slots     []SlotView   `json:"slots"`
	Tally     ledger.Tally `json:"tally"`
	// Recent has the newest verdict first.
	Recent []Verdict `json:"recent"`
	// Left is how many more units there are values for, or supply.Unlimited.
	Left int64 `json:"left"`
	// Order is nil if the station works on none.
	Order *Order `json:"order"`
	// ScanSlot is the slot that the next label goes to.
	ScanSlot string `json:"scan_slot"`
	// Alerts are troubles that change no verdict.
	Alerts []string `json:"alerts"`
	// Stopped says why the station takes no more units.
	Stopped *Trouble `json:"stopped"`
}

// Product names what is flashed.
type Product struct {
	ledger.Package
	Name string `json:"name"`
}

// State is what a slot is doing.
type State string

// A slot shows a verdict until its next unit, or until it sees this one go.
const (
	Waiting State = "waiting"
	Working State = "working"
	Passed  State = "passed"
	// Written is a pass on a device that cannot be read back.
	Written State = "written"
	Failed  State = "failed"
)

// SlotView is one slot's tile.
type SlotView struct {
	Name  string `json:"name"`
	Port  string `json:"port"`
	State State  `json:"state"`
	// Phase and Percent say how far a Working slot is.
	Phase   string `json:"phase"`
	Percent int    `json:"percent"`
	// Unit names the unit for people: its serial number, if it has one.
	Unit string `json:"unit"`
	// Note is a remark on the state, such as why a port cannot be opened.
	Note    string   `json:"note"`
	Trouble *Trouble `json:"trouble"`
	// Gone is the tile of the unit that a Waiting slot has seen go, if any.
	Gone *SlotView `json:"gone"`
}

// Verdict is a finished attempt.
type Verdict struct {
	ledger.Attempt
	Unit     string   `json:"unit"`
	Trouble  *Trouble `json:"trouble,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	// Err is nil for a pass.
	Err error `json:"-"`
}

// State is how a tile shows the verdict.
func (v Verdict) State() State {
	switch {
	case v.Outcome != ledger.Pass:
		return Failed
	case v.Verified:
		return Passed
	default:
		return Written
	}
}

// Duration is how long the unit took.
func (v Verdict) Duration() time.Duration { return time.Duration(v.DurationMS) * time.Millisecond }

// shownValues leaves out the secrets.
func shownValues(attempt ledger.Attempt) map[string]string {
	shown := maps.Clone(attempt.Values)
	maps.DeleteFunc(shown, func(_, value string) bool { return value == ledger.Hidden })
	return shown
}

// longestName lets a UUID name a unit, and not a certificate.
const longestName = 64

// UnitName is what a person calls an attempt's unit: its serial number, its
// label, any other values, or its chip ID.
func UnitName(attempt ledger.Attempt) string {
	shown := shownValues(attempt)
	for _, name := range []string{"serial", "label"} {
		if shown[name] != "" {
			return shown[name]
		}
	}
	var values []string
	for _, name := range slices.Sorted(maps.Keys(shown)) {
		if len(shown[name]) <= longestName && !strings.Contains(shown[name], "\n") {
			values = append(values, shown[name])
		}
	}
	if len(values) == 0 {
		return attempt.ChipID()
	}
	return strings.Join(values, " ")
}

// Controls is a station as a page or a terminal uses it.
type Controls interface {
	View() View
	// Enter takes a line from the keyboard or the scanner, and says what came of it.
	Enter(line string) (string, error)
}

// Prompt says what the operator can type.
func (v View) Prompt() string {
	switch v.Trigger {
	case OnScan:
		return "Scan the label for slot " + v.ScanSlot
	case OnKey:
		return "Press Enter to start all slots, or type a slot's name"
	default:
		return "Units start by themselves. To flash one again, type its slot's name"
	}
}
