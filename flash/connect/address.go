package connect

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/families"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// simulatorScheme is the one scheme that is no family's: every family has a simulator.
const simulatorScheme = "sim"

// address is the text of a port, taken apart. The empty text has neither a
// scheme nor a simulation.
type address struct {
	text string
	// scheme and parsed are set for a real port.
	scheme *family.Scheme
	parsed family.Address
	// simulation is set for a simulated port.
	simulation *simulation
}

type simulation struct {
	sim.Options
	// board is the chip to play, if that is not the one expected.
	board string
	// settings are for the family.
	settings map[string]string
}

func parseAddress(text string) (a address, err error) {
	a.text = text
	head, settings, _ := strings.Cut(text, ",")
	word, rest, _ := strings.Cut(head, ":")
	switch {
	case text == "":
	case strings.EqualFold(word, simulatorScheme):
		a.simulation = parseSimulation(rest, settings)
	default:
		a.scheme = families.SchemeNamed(word)
		a.parsed, err = a.scheme.Parse(text)
	}
	return a, err
}

func parseSimulation(stateFile, settings string) *simulation {
	s := &simulation{Options: sim.Options{StateFile: stateFile}, settings: map[string]string{}}
	for setting := range strings.SplitSeq(settings, ",") {
		switch key, value, _ := strings.Cut(setting, "="); {
		case setting == "":
		case setting == "paced":
			s.Paced = true
		case key == "chip":
			s.board = value
		case key == "protocol":
			s.Protocol = boards.Protocol(value)
		case slices.ContainsFunc(families.PortKinds(), func(kind *family.PortKind) bool { return slices.Contains(kind.Settings, key) }):
			s.settings[key] = value
		default:
			s.Faults = append(s.Faults, setting)
		}
	}
	return s
}

// place names the port in one way, so that two names of it compare equal.
func (a address) place() string {
	switch {
	case a.parsed != nil:
		return a.parsed.Place()
	case a.simulation == nil:
		return ""
	case a.simulation.StateFile == "":
		return simulatorScheme
	default:
		return simulatorScheme + ":" + filepath.Clean(a.simulation.StateFile)
	}
}

// selects reports whether a real address allows the listed port.
func (a address) selects(port Port) bool {
	return port.kind().Scheme == a.scheme && a.parsed.Selects(family.Port(port))
}

// protocolFor picks the first of the board's protocols that the port can carry.
func (a address) protocolFor(board *boards.Board) (boards.Protocol, family.Row, error) {
	for _, protocol := range board.Protocols {
		if row, known := families.Of(protocol); known && a.carries(protocol, row) {
			return protocol, row, nil
		}
	}
	var advice []string
	for _, kind := range families.PortKinds() {
		if kind.Advice != "" {
			advice = append(advice, kind.Advice)
		}
	}
	return "", family.Row{}, problem.BadInput("wrong-port", "board %s cannot be flashed through %s: its bootloader speaks only %s",
		board.Name, a.text, strings.ReplaceAll(strings.Trim(fmt.Sprint(board.Protocols), "[]"), " ", " and ")).
		WithHint("%s and the others a serial port; 'fwpkg devices' lists what is plugged in", strings.Join(advice, ", "))
}

func (a address) carries(protocol boards.Protocol, row family.Row) bool {
	if a.scheme != nil {
		return slices.ContainsFunc(row.Ports, func(kind *family.PortKind) bool { return kind.Scheme == a.scheme })
	}
	return a.simulation == nil || a.simulation.Protocol == "" || a.simulation.Protocol == protocol
}

// Schemes lists the words that a port other than a serial one begins with, such as "sim" and "usb".
func Schemes() []string {
	names := []string{simulatorScheme}
	for _, kind := range families.PortKinds() {
		if name := kind.Scheme.Name; name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// IsSimulated reports whether the port is the built-in simulator.
func IsSimulated(port string) bool {
	parsed, _ := parseAddress(port)
	return parsed.simulation != nil
}

// IsFreshSimulator reports a simulator without a state file, which is a new chip each time.
func IsFreshSimulator(port string) bool {
	parsed, _ := parseAddress(port)
	return parsed.simulation != nil && parsed.simulation.StateFile == ""
}
