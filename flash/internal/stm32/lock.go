package stm32

import (
	"context"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
)

// commandReadProtect has no argument, so it can give nothing but level 1.
const commandReadProtect = 0x82

var _ flash.Locker = (*device)(nil)

// CheckLock refuses a board whose ROM is out of reach after the reset that ends locking.
func CheckLock(board *boards.Board) error {
	if board.STM32.BootPinIgnored {
		return fmt.Errorf("%w: with factory options (nBOOT_SEL=1) the %s does not return to its bootloader, so no refused read could prove the lock; "+
			`if yours have nBOOT_SEL cleared, say "boot_pin_ignored": false in a board file`, flash.ErrNoLock, board.Name)
	}
	return nil
}

func (d *device) CheckLock(context.Context) error {
	if !slices.Contains(d.commands, commandReadProtect) {
		return fmt.Errorf("%w: its bootloader has no command for that", flash.ErrNoLock)
	}
	return CheckLock(d.part)
}

func (d *device) Lock(ctx context.Context) error {
	err := d.retry(ctx, func() error { return d.command(ctx, commandReadProtect) })
	if err == nil {
		err = d.awaitACK(ctx, writeTimeout)
	}
	// A ROM may reset before an ACK is out, and once locked it refuses the command.
	if err != nil && !retryable(err) {
		return failure(err, "turning on read protection")
	}
	d.active = false
	return d.awaitRestart(ctx)
}
