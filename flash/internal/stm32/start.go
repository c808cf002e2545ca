package stm32

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func (d *device) Start(ctx context.Context, address uint64) error {
	byReset, restarted := d.startsByReset(address), !d.active
	if byReset || restarted {
		var err error
		if byReset {
			err = d.restart(ctx, false)
		} else {
			err = d.port.Sleep(ctx, startUp) // it has reset itself, probably with BOOT0 still high
		}
		if err == nil {
			d.active, err = d.cameUpInROM(ctx)
		}
		if err != nil {
			return failure(err, "starting the program")
		}
	}
	if d.active {
		switch err := d.jump(ctx, address); {
		case restarted && errors.Is(err, errNACK): // new option bytes have protected it
			return errors.Join(d.releaseBoot(), problem.Failed("not-started", "%w: the ROM refuses to jump to it", flash.ErrNotStarted).
				WithHint("reset the chip with BOOT0 low"))
		case err != nil:
			return failure(err, "starting the program at 0x%08X", address)
		}
	}
	return d.releaseBoot()
}

// startsByReset reports whether a reset would run the program. That is better than
// Go, which leaves the ROM's vector table in force. But a chip with the empty check
// remembers until its next power-on that it was blank.
func (d *device) startsByReset(address uint64) bool {
	return !d.board.ResetAssumed && d.wiring.Reset.Wired() && d.wiring.Boot.Wired() &&
		!d.part.STM32.EmptyCheck && address == uint64(d.part.Flash.Start)
}

// cameUpInROM looks for the ROM after a reset. A running program gets one sync byte,
// and more only if its own output looks like an ACK.
func (d *device) cameUpInROM(ctx context.Context) (bool, error) {
	err := d.port.Discard()
	if err == nil {
		err = d.greet(ctx)
	}
	if err == nil {
		err = d.ping(ctx)
	}
	if retryable(err) {
		return false, nil
	}
	return err == nil, err
}

const silentGoChip = 0x450

// jump starts the program with the ROM's Go command.
func (d *device) jump(ctx context.Context, address uint64) error {
	// Only the command is tried again: once the address is out, the program may be running.
	err := d.retry(ctx, func() error {
		// H74x ROM 9.0 leaves out this ACK.
		if err := d.command(ctx, commandGo); !errors.Is(err, errSilence) || d.part.ChipID != silentGoChip {
			return err
		}
		return nil
	})
	if err == nil {
		d.active = false
		err = d.field(ctx, addressField(address), replyTimeout)
	}
	if errors.Is(err, errSilence) || errors.Is(err, errGarbled) {
		// The program can cut the ACK short by setting up the pin. Unless the ROM
		// still answers, it has left.
		if err = d.ping(ctx); err == nil {
			err = errSilence
		} else if retryable(err) {
			err = nil
		}
	}
	return err
}
