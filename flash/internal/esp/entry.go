package esp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// attempts is how often a thing is tried at one rate.
const attempts = 3

// enter brings the ROM from any state to where it takes flash commands, at the
// fastest rate that works.
func (d *device) enter(ctx context.Context) error {
	for failures := 0; ; {
		if err := d.findROM(ctx); err != nil {
			return err
		}
		err := d.examine(ctx)
		if err == nil {
			if err = d.speedUp(ctx); retryable(err) && d.fallBack() {
				continue
			}
		}
		if failures++; !retryable(err) || failures == attempts {
			d.active = err == nil
			return err
		}
	}
}

// findROM resets the chip into its loader where that is wired, and greets it there.
func (d *device) findROM(ctx context.Context) (err error) {
	d.active = false
	if err := d.leaveFastRate(ctx); err != nil {
		return err
	}
	var heard []byte
	for _, hold := range []time.Duration{shortHold, longHold, shortHold, longHold} {
		if err = d.reset(ctx, d.intoLoader(hold)); err == nil {
			err = d.sync(ctx, syncs)
		}
		if d.isOwnPort() && problem.Is(err, "disconnected") {
			// The reset has made a new USB device, which another reset would remove again.
			if err = d.reopen(ctx); err == nil {
				err = d.sync(ctx, syncs)
			}
		}
		if heard = append(heard, d.heard...); !retryable(err) {
			return err
		}
	}
	d.heard = heard
	return d.noLoader(err)
}

// leaveFastRate takes the ROM along if it still understands enough, since the
// lines may reset nothing.
func (d *device) leaveFastRate(ctx context.Context) error {
	if d.baud == d.slowBaud() {
		return nil
	}
	err := d.sync(ctx, attempts)
	if err == nil {
		err = d.slowDown(ctx)
	}
	switch {
	case !retryable(err):
		return err
	case d.wiring.Reset.Wired():
		return d.setBaud(d.slowBaud())
	}
	return d.reopen(ctx) // some ports reset their chip as they are opened
}

const byHand = "hold the BOOT button while you press and release the reset button (EN), then run the command again"

func (d *device) noLoader(cause error) error {
	switch line, isDownload := d.lastBoot(); {
	case isDownload:
		return problem.Failed("no-answer", "the chip is in its ROM loader, and does not hear fwpkg").
			WithHint("check the wire from the adapter's TX to the chip's RX")
	case line == "" && d.hasFallenBack:
		return problem.Failed("no-answer", "the line does not work at %d baud, and the ROM loader was lost in trying", d.board.Baud).
			WithHint("%s with --baud %d", byHand, d.fastBaud)
	case line != "":
		return problem.Failed("wrong-boot-mode", "the chip did not enter its ROM loader: its log says %s", line).
			WithHint("the automatic reset does not work on this board, so %s", byHand)
	}
	return problem.Failed("no-answer", "found no ESP32 ROM loader: %w", cause).
		WithHint("check the port, the power, and that TX and RX are crossed; if DTR and RTS do not reset the board, %s", byHand)
}

// examine learns which chip this is and prepares its flash. In the middle of a
// session it has to be the one that was there before.
func (d *device) examine(ctx context.Context) error {
	found, err := d.readChip(ctx)
	if err != nil {
		return err
	}
	if d.isKnown && (found.Chip != d.chip.Chip || found.mac != d.chip.mac) {
		return problem.Failed("chip-changed", "another chip answers now: the %s %s instead of the %s %s", found.Chip, found.mac, d.chip.Chip, d.chip.mac).
			WithHint("leave the board in place until fwpkg has finished, and flash both again")
	}
	d.chip, d.isKnown = found, true
	return nil
}

// retry runs an exchange until it succeeds, at ever lower rates if need be.
func (d *device) retry(ctx context.Context, exchange func() error) error {
	for failures := 1; ; failures++ {
		err := exchange()
		if !retryable(err) || failures%attempts == 0 && !d.fallBack() {
			return err
		}
		if err := d.regain(ctx, err); err != nil {
			return err
		}
	}
}

// regain finds the ROM again after a failure. It starts from the beginning: the
// chip may have restarted, and its registers are written only at a safe rate.
func (d *device) regain(ctx context.Context, cause error) error {
	if line, _ := d.lastBoot(); line != "" {
		cause = errors.New("the chip restarted by itself, as it does when its supply is too weak")
	}
	err := d.enter(ctx)
	if problem.Is(err, "no-answer") || problem.Is(err, "wrong-boot-mode") {
		return problem.Failed("no-answer", "%s, and its ROM loader could not be reached again", cause).
			WithHint("check the cable and the board's power, then run the command again")
	}
	return err
}

// failure says what the driver was doing, unless the error speaks for itself.
func failure(err error, doing string, args ...any) error {
	doing = fmt.Sprintf(doing, args...)
	switch {
	case errors.Is(err, errNotROM):
		return problem.Refused("unknown-chip", "%w", err).
			WithHint("fwpkg cannot flash an ESP8266; reset any other chip into its ROM loader, and run the command again")
	case errors.Is(err, errSilence):
		return problem.Failed("no-answer", "%s: %w", doing, err).WithHint("check the cable and the board's power, then run the command again")
	case errors.Is(err, espspec.BadReadBack):
		return problem.Refused("verify-failed", "%s: %w", doing, err).
			WithHint("the sector may be write-protected or worn out, or the supply too weak")
	case errors.Is(err, espspec.Failed), errors.Is(err, espspec.OutOfRange):
		return problem.Failed("refused-by-device", "%s: %w", doing, err).WithHint("check the board's power, and that nothing else drives the flash's pins")
	case retryable(err):
		return problem.Failed("bad-reply", "%s: %w", doing, err).WithHint("check the cable and the ground, or lower the rate with --baud")
	case errors.Is(err, context.Canceled):
		return err
	}
	return fmt.Errorf("%s: %w", doing, err)
}
