package serial

import (
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Wiring says which modem line drives which pin of the chip.
type Wiring struct {
	Reset, Boot Signal
}

// Signal is a pin on a modem line. The zero value is a pin that is not wired.
type Signal struct {
	line string
	// inverted signals are active while the line is released.
	inverted bool
}

// ParseWiring reads "none" or a list such as "reset=dtr,boot=-rts". A pin is
// active while its line is asserted, or with a minus while it is released.
func ParseWiring(text string) (Wiring, error) {
	var wiring Wiring
	if text == "" || strings.EqualFold(text, "none") {
		return wiring, nil
	}
	pins := map[string]*Signal{"reset": &wiring.Reset, "boot": &wiring.Boot, "boot0": &wiring.Boot}
	for part := range strings.SplitSeq(strings.ToLower(text), ",") {
		pin, line, _ := strings.Cut(strings.ReplaceAll(part, " ", ""), "=")
		line, inverted := strings.CutPrefix(line, "-")
		signal := pins[pin]
		if signal == nil || signal.Wired() || line != "dtr" && line != "rts" || line == wiring.Reset.line || line == wiring.Boot.line {
			return Wiring{}, problem.BadInput("bad-reset", "cannot read the reset wiring %q at %q", text, part).
				WithHint("write none, or give each pin its own line as in reset=dtr,boot=-rts (a minus inverts)")
		}
		*signal = Signal{line, inverted}
	}
	return wiring, nil
}

// IdleLines returns the lines under which a board with this wiring runs its
// program: both pins are inactive. What cannot be read is not wired.
func IdleLines(text string) Lines {
	wiring, _ := ParseWiring(text)
	return wiring.Lines(false, false)
}

// Lines returns the lines that make each pin active or not. One that drives no pin is released.
func (w Wiring) Lines(reset, boot bool) Lines {
	asserts := func(line string) bool { return w.Reset == Signal{line, !reset} || w.Boot == Signal{line, !boot} }
	return Lines{DTR: asserts("dtr"), RTS: asserts("rts")}
}

// Wired reports whether a line drives the pin.
func (s Signal) Wired() bool { return s.line != "" }

// Set makes the pin active or inactive, if it is wired.
func (s Signal) Set(port Port, active bool) error {
	switch s.line {
	case "dtr":
		return port.SetDTR(active != s.inverted)
	case "rts":
		return port.SetRTS(active != s.inverted)
	}
	return nil
}

// Active reports what the pin sees while the lines are as given.
func (s Signal) Active(dtr, rts bool) bool {
	return s.line == "dtr" && dtr != s.inverted || s.line == "rts" && rts != s.inverted
}
