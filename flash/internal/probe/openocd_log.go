package probe

import (
	"bytes"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// openOCDLog keeps of OpenOCD's standard error what explains its end. It may be
// read only once OpenOCD has ended.
type openOCDLog struct {
	// stuck is called if OpenOCD turns its one client away, after which it would idle for ever.
	stuck func()
	line  []byte
	// mark is the last of the marks that the commands print, and complaints the first errors since.
	mark       string
	complaints []string
	last       string
	// found says that there is a chip, locked that it turns the probe away, and foreign
	// that the target's flash driver does not know it.
	found, locked, foreign bool
}

const mostComplaints = 3

func (l *openOCDLog) Write(text []byte) (int, error) {
	for part := range bytes.Lines(text) {
		l.line = append(l.line, part[:min(len(part), longestQuote-len(l.line))]...)
		if part[len(part)-1] == '\n' {
			l.note(strings.TrimSpace(string(l.line)))
			l.line = l.line[:0]
		}
	}
	return len(text), nil
}

func (l *openOCDLog) note(line string) {
	_, complaint, isError := strings.Cut(line, "Error: ")
	switch {
	case line == markNoTarget || line == markStock || line == markConfigured:
		l.mark, l.complaints = line, nil
	case strings.Contains(line, "AP lock engaged"):
		l.locked = true
	case strings.Contains(line, "processor detected") && !l.found:
		l.found, l.complaints = true, nil
	case strings.Contains(line, "auto_probe failed"):
		l.foreign = l.found
	case strings.Contains(line, "connection rejected"):
		l.stuck()
	case isError && len(l.complaints) < mostComplaints && !slices.Contains(l.complaints, complaint):
		l.complaints = append(l.complaints, complaint)
	case line != "":
		l.last = line
	}
}

func (l *openOCDLog) verdict() error {
	said := strings.Join(l.complaints, "; ")
	if said == "" {
		said = l.last
	}
	switch {
	case l.mark == markNoTarget:
		return problem.BadInput("no-target", "neither the scripts nor the board tell OpenOCD what the chip is").
			WithHint("name the chip with --board, or add its script, as in --port openocd:interface/stlink.cfg,target/stm32f1x.cfg")
	case l.mark == markStock:
		return problem.BadInput("bad-script", "OpenOCD cannot use the board's stock target: %s", said).
			WithHint("the first script has to set up the probe; for a recent chip, install a newer OpenOCD or add a target script to the port")
	case l.mark == "":
		return problem.BadInput("bad-script", "OpenOCD stopped at its scripts: %s", said).
			WithHint("check the names after openocd:, such as interface/stlink.cfg, and that OpenOCD is version 0.12 or later")
	case l.locked:
		return problem.Refused("read-protected", "the chip is protected, and turns the probe away").
			WithHint("OpenOCD's command nrf52_recover removes the protection, which erases the whole chip")
	case l.foreign:
		return wrongChip("OpenOCD finds a chip, but the flash driver of its target does not recognise it, as may also happen to a protected one")
	case l.found:
		return problem.Failed("disconnected", "OpenOCD has ended: %s", said).WithHint("check the probe's cable, then run the command again")
	}
	return problem.Failed("no-answer", "OpenOCD finds no probe or no chip: %s", said).
		WithHint("check the probe's cable and serial number, the wiring and the board's power, and that no other program holds the probe")
}
