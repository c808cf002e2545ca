package esp

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// resetPulse discharges the capacitor on EN.
	resetPulse = 100 * time.Millisecond
	// The boot pin is held while that capacitor charges. Some boards have a large one.
	shortHold, longHold = 50 * time.Millisecond, 550 * time.Millisecond
	// watchdogTime is how long an armed watchdog takes to restart the chip.
	watchdogTime = 500 * time.Millisecond
)

// pins is one step of a reset: which pins are active, and for how long.
type pins struct {
	reset, boot bool
	hold        time.Duration
}

// intoLoader is the reset that ends in the ROM's loader.
func (d *device) intoLoader(hold time.Duration) []pins {
	if d.socket.USB == serialJTAG {
		// This port notes the boot pin, and forgets it if both lines are released on the way to the reset.
		return []pins{{hold: resetPulse}, {boot: true, hold: resetPulse}, {reset: true, boot: true}, {reset: true, hold: resetPulse}, {}}
	}
	// The usual two transistors drive neither pin while both lines are asserted.
	return []pins{{reset: true, hold: resetPulse}, {boot: true, hold: hold}, {}}
}

var intoProgram = []pins{{reset: true, hold: resetPulse}, {}}

// reset drives the pins, if they are wired. It forgets the wiring of a port that has no lines.
func (d *device) reset(ctx context.Context, steps []pins) error {
	if d.heard = nil; !d.wiring.Reset.Wired() {
		return nil
	}
	for _, step := range steps {
		err := d.port.SetLines(d.wiring.Lines(step.reset, step.boot))
		if errors.Is(err, errors.ErrUnsupported) {
			d.wiring, d.hasNoLines = serial.Wiring{}, true
			return nil
		}
		if err == nil && step.reset {
			err = d.port.Discard() // what comes from here on is the boot log
		}
		if err == nil {
			err = d.port.Sleep(ctx, step.hold)
		}
		if err != nil {
			return err // closing the port releases the pins
		}
	}
	return nil
}

var bootLine = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`boot:0x[0-9a-f]{1,4} \([A-Z0-9_/()]{1,60}\)`) })

// lastBoot returns the part of the ROM's log that says how it last booted, or "".
func (l *link) lastBoot() (line string, isDownload bool) {
	for _, match := range bootLine().FindAll(l.heard, -1) {
		line = string(match)
	}
	return line, strings.Contains(line, "DOWNLOAD")
}

// Start restarts the chip, and sees that the ROM has left. The ROM's own command
// for that is no use: it switches the flash's write protection on.
func (d *device) Start(ctx context.Context, _ uint64) error {
	err := d.retry(ctx, func() error {
		if d.baud == d.slowBaud() {
			return d.sync(ctx, syncs) // or silence afterwards would prove nothing
		}
		return d.slowDown(ctx)
	})
	if err == nil && d.wiring.Reset.Wired() {
		err = d.restart(ctx, func() error { return d.reset(ctx, intoProgram) })
	}
	if err == nil && d.active && d.chip.Watchdogs.Restarts && !d.chip.secureDownload {
		err = d.restart(ctx, func() error { return d.resetByWatchdog(ctx) })
	}
	switch {
	case err != nil:
		return failure(err, "starting the program")
	case d.active:
		return problem.Failed("not-started", "%w: the chip is still in its ROM loader", flash.ErrNotStarted).
			WithHint("release the BOOT button or pin, and press the reset button (EN)")
	}
	return nil
}

// restart resets the chip in one way, and sets active by what comes of it.
func (d *device) restart(ctx context.Context, reset func() error) (err error) {
	if err = reset(); err == nil {
		d.active, err = d.staysInLoader(ctx)
	}
	if !d.isOwnPort() || !problem.Is(err, "disconnected") {
		return err
	}
	// The port has gone with the reset. A ROM would bring it back, and a program need not.
	if err = d.reopen(ctx); err == nil {
		d.active, err = d.staysInLoader(ctx)
	} else if problem.Is(err, "no-port") {
		err = nil
	}
	return err
}

func (d *device) resetByWatchdog(ctx context.Context) error {
	r := d.registers()
	// The last reply may be cut short by the restart.
	if r.armWatchdog(ctx, d.chip.Watchdogs); r.err != nil && !retryable(r.err) {
		return r.err
	}
	return d.port.Sleep(ctx, watchdogTime)
}

// staysInLoader goes by the boot log, so that a program is sent nothing. Only
// where that does not show a boot from flash does it call the ROM.
func (d *device) staysInLoader(ctx context.Context) (bool, error) {
	if err := d.drain(ctx, resetPulse); err != nil {
		return false, err
	}
	if line, isDownload := d.lastBoot(); line != "" && !isDownload {
		return false, nil
	}
	err := d.sync(ctx, attempts)
	if _, isDownload := d.lastBoot(); retryable(err) {
		return isDownload, nil
	}
	return err == nil, err
}
