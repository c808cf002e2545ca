package connect

import (
	"context"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// CheckLock makes a Connection a flash.Locker. It gives flash.ErrNoLock if the driver is none.
func (c *Connection) CheckLock(ctx context.Context) error {
	if locker, ok := c.Device.(flash.Locker); ok {
		return locker.CheckLock(ctx)
	}
	return flash.ErrNoLock
}

// Lock is that of the driver, if that is a flash.Locker.
func (c *Connection) Lock(ctx context.Context) error {
	if locker, ok := c.Device.(flash.Locker); ok {
		return locker.Lock(ctx)
	}
	return flash.ErrNoLock
}

// CheckLock reports why the board cannot be locked through the port, as far as
// that is known without looking for the port.
func CheckLock(port string, board *boards.Board, options Options) error {
	e, err := newEndpoint(port, board, options)
	if err != nil {
		return err
	}
	if e.row.CheckLock == nil {
		err = fmt.Errorf("%w: the protocol %s has no way to do that", flash.ErrNoLock, e.protocol)
	} else if err = e.row.CheckLock(e.board); err == nil {
		return nil
	}
	return problem.BadInput("cannot-lock", "%w", err).WithHint("leave out --lock, and protect the %s with a debug probe's own tool", board.Name)
}

// CanReenter reports whether Open finds the bootloader again once the board's
// program is running, without help from that program or from a person.
func CanReenter(port string, board *boards.Board, options Options) bool {
	e, err := newEndpoint(port, board, options)
	if err != nil || !e.row.Arrival.HidesWhenStarted || e.row.Arrival.Reenters {
		return err == nil
	}
	wiring, _ := serial.ParseWiring(e.board.Reset) // the endpoint has checked it
	return e.row.Takes(family.Serial) && wiring.Reset.Wired() && !board.STM32.BootPinIgnored
}
