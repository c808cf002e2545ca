package stm32

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// resetPulse discharges the capacitor on NRST.
	resetPulse = 20 * time.Millisecond
	// startUp lets the ROM set up its clocks. A sync byte that it hears only in
	// part would fix a wrong baud rate, so there is no polling here.
	startUp = 100 * time.Millisecond
	// Baud detection can miss, and only another reset starts it again.
	entries = 3
)

const noLinesNote = "the port has no DTR or RTS, so the chip was not reset: it has to be in its bootloader already"

// enter resets the chip into its ROM where that is wired, and finds it there.
func (d *device) enter(ctx context.Context) (err error) {
	if d.wiring, err = serial.ParseWiring(d.board.Reset); err != nil {
		return err
	}
	for attempt := 1; attempt <= entries; attempt++ {
		if err = d.reset(ctx); errors.Is(err, errors.ErrUnsupported) {
			d.wiring, d.notes, err = serial.Wiring{}, []string{noLinesNote}, nil
		}
		if err == nil {
			err = d.sync(ctx, attempt == entries)
		}
		if d.active = err == nil; !retryable(err) {
			return err
		}
	}
	return d.noBootloader(err)
}

// reset restarts the chip into its ROM.
func (d *device) reset(ctx context.Context) error { return d.restart(ctx, true) }

func (d *device) restart(ctx context.Context, bootPin bool) error {
	if err := d.wiring.Boot.Set(d.port, bootPin); err != nil || !d.wiring.Reset.Wired() {
		return err
	}
	if err := d.wiring.Reset.Set(d.port, true); err != nil {
		return err
	}
	interrupted := d.port.Sleep(ctx, resetPulse)
	if err := cmp.Or(d.wiring.Reset.Set(d.port, false), interrupted); err != nil {
		return err
	}
	return d.port.Sleep(ctx, startUp)
}

// releaseBoot lets the next reset run the program.
func (d *device) releaseBoot() error { return d.wiring.Boot.Set(d.port, false) }

// sync finds a ROM that is fresh from reset or already synced, and asks for its
// commands. As a last resort it looks for one that a killed host left in mid-frame.
func (d *device) sync(ctx context.Context, lastResort bool) error {
	if err := d.port.Discard(); err != nil {
		return err
	}
	// A synced ROM takes the first byte for half a command, and refuses the pair.
	err := d.greet(ctx)
	if errors.Is(err, errSilence) {
		err = d.greet(ctx)
	}
	if retryable(err) && lastResort && d.realign(ctx) == nil {
		err = nil
	}
	if err != nil {
		return err
	}
	reply, err := d.query(ctx, commandGet)
	if retryable(err) && d.realign(ctx) == nil {
		reply, err = d.query(ctx, commandGet) // what looked like the ACK may have been noise
	}
	if err == nil {
		d.version, d.commands = reply[0], reply[1:]
	}
	return err
}

// greet sends the sync byte, and skips noise until an ACK or a NACK.
func (d *device) greet(ctx context.Context) error {
	if err := d.send(ctx, syncByte); err != nil {
		return err
	}
	var noise error
	for deadline, skipped := d.port.Now().Add(replyTimeout), 0; skipped < mostNoise; skipped++ {
		switch err := d.awaitACK(ctx, nudgeTimeout); {
		case errors.Is(err, errNACK):
			return nil
		case errors.Is(err, errSilence) && noise != nil:
			return noise
		case !errors.Is(err, errGarbled) || d.port.Now().After(deadline):
			return err
		default:
			noise = err
		}
	}
	return noise
}

// retry runs an exchange until it succeeds, regaining the ROM in between.
func (d *device) retry(ctx context.Context, exchange func() error) error {
	silences := 0
	for attempt := 1; ; attempt++ {
		err := exchange()
		if !retryable(err) || attempt == attempts {
			return err
		}
		switch lost := d.regain(ctx); {
		case errors.Is(lost, errSilence):
			// Twice, that is a chip without power or a cable, not a busy one.
			if silences++; silences == 2 {
				return lost
			}
		case lost != nil && !retryable(lost):
			return lost
		}
	}
}

// regain resets a ROM that cannot be talked round, where that is wired.
func (d *device) regain(ctx context.Context) error {
	lost := d.realign(ctx)
	if !retryable(lost) || !d.wiring.Reset.Wired() {
		return lost
	}
	if err := d.reset(ctx); err != nil {
		return err
	}
	return d.sync(ctx, false)
}

// awaitRestart finds the ROM again after it has reset itself. It may still be
// erasing, which a reset from here would cut short.
func (d *device) awaitRestart(ctx context.Context) error {
	for deadline := d.port.Now().Add(massEraseTimeout); d.port.Now().Before(deadline); {
		if err := d.port.Sleep(ctx, startUp); err != nil {
			return err
		}
		if err := d.sync(ctx, false); !retryable(err) {
			d.active = err == nil
			return err
		}
	}
	return nil // Identify resets it, or reports the silence
}

func (d *device) noBootloader(cause error) error {
	hint := "hold BOOT0 high and reset the chip, or give the DTR and RTS wiring with --reset; check that TX and RX are crossed"
	switch {
	case d.board.STM32.BootPinIgnored:
		hint += "; with factory options (nBOOT_SEL=1) this chip ignores BOOT0 once it holds a program, so clear nBOOT_SEL or erase it over SWD"
	case d.board.ChipID == 0:
		hint += "; a G0 or C0 with factory options (nBOOT_SEL=1) ignores BOOT0 once it holds a program"
	}
	if !errors.Is(cause, errSilence) {
		hint = fmt.Sprintf("the program may be running, or %d baud too fast (--baud); %s", d.board.Baud, hint)
	}
	return problem.Failed("no-answer", "found no STM32 bootloader: %w", cause).WithHint("%s", hint)
}
