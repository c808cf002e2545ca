package avr

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// resetAttempts bounds the resets. Each attempt needs its own, since a loader
	// that has heard nothing for a second has started the program.
	resetAttempts = 3
	// rechargeTime is many time constants of the capacitor before the reset pin.
	rechargeTime = 50 * time.Millisecond
	// pulseTime resets the chip, and is too short to charge that capacitor, whose
	// release would then drive the pin above the supply.
	pulseTime = 100 * time.Microsecond
	// startUpTime covers the 65 ms for which Arduino's fuses hold the chip in reset.
	// Half a greeting, sent across its end, would make Optiboot leave.
	startUpTime = 100 * time.Millisecond
	// greetingWait outlasts the 375 ms for which Optiboot blinks. It reads nothing
	// then, and the UART has room for one greeting but not for two.
	greetingWait = 500 * time.Millisecond
	// greetingsPerReset fit into the second for which a loader listens.
	greetingsPerReset = 2
)

// resetAndGreet enters a bootloader that runs for a moment after each reset.
// greet waits greetingWait for an answer, and identify follows one.
func (l *link) resetAndGreet(ctx context.Context, greet func(ctx context.Context, earlier int) error,
	identify func(context.Context) (identity, error),
) (identity, error) {
	for range resetAttempts {
		err := l.reset(ctx)
		if err != nil {
			return identity{}, err
		}
		for earlier := range greetingsPerReset {
			if err = greet(ctx, earlier); !errors.Is(err, errOutOfStep) {
				break
			}
		}
		var found identity
		if err == nil {
			found, err = identify(ctx)
		}
		if !errors.Is(err, errOutOfStep) {
			return found, err
		}
	}
	return identity{}, problem.Failed("no-answer", "no bootloader answers on %s at %d baud, in %d attempts", l.name, l.board.Baud, resetAttempts).
		WithHint("%s", l.silenceHint())
}

func (l *link) silenceHint() string {
	hint := "disconnect whatever is on the RX and TX pins, and check --board"
	if l.board.Speaks(boards.STK500v1) {
		hint += " (a Nano is nano or nano-old, by its bootloader)"
	}
	if l.noModemLines || len(l.resetLines()) == 0 {
		return "nothing resets this board, so press its reset button as the command starts; " + hint
	}
	return hint
}

// resetLines returns the lines that may lead to the reset pin. Adapters differ
// in which they bring out, so both are used unless the board says otherwise.
func (l *link) resetLines() []serial.Signal {
	wirings := []string{l.board.Reset}
	if l.board.Reset == "" {
		wirings = []string{"reset=dtr", "reset=rts"}
	}
	var lines []serial.Signal
	for _, text := range wirings {
		if wiring, err := serial.ParseWiring(text); err == nil && wiring.Reset.Wired() {
			lines = append(lines, wiring.Reset)
		}
	}
	return lines
}

func (l *link) reset(ctx context.Context) error {
	if l.port == nil {
		if err := l.reopen(); err != nil {
			return err
		}
	}
	err := l.pulse(ctx)
	if l.noModemLines = errors.Is(err, errors.ErrUnsupported); l.noModemLines {
		// Whatever is behind such a port may take being opened for a reset.
		if err = nil; !l.untouched {
			err = l.reopen()
		}
	}
	if err != nil {
		return err
	}
	return l.port.Discard()
}

// pulse ends with the lines inactive, so that it also suits a board whose reset
// pin is wired without a capacitor.
func (l *link) pulse(ctx context.Context) error {
	lines := l.resetLines()
	if len(lines) == 0 {
		return nil
	}
	for _, step := range []struct {
		active bool
		hold   time.Duration
	}{{false, rechargeTime}, {true, pulseTime}, {false, startUpTime}} {
		var err error
		for _, line := range lines {
			err = cmp.Or(err, line.Set(l.port, step.active))
		}
		if err != nil {
			return err
		}
		if err := l.host.Sleep(ctx, step.hold); err != nil {
			return err
		}
	}
	return nil
}
