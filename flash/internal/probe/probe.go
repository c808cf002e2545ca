// Package probe flashes through a debug probe. It has no probe drivers and no
// flash algorithms: it speaks GDB's remote protocol to a server that has them.
package probe

import (
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Registers that every Cortex-M has.
const (
	cpuID       = 0xE000ED00
	debugStatus = 0xE000EDF0
	coreHalted  = 1 << 17
	coreLockup  = 1 << 19
)

// device is a GDB server's client.
type device struct {
	*link
	board *boards.Board
	// server is known from the first Identify on, and serverName has its version too.
	server     server
	serverName string
	memories   []flash.Memory
	// pulse is the address of a word that is not zero for as long as the chip is there.
	pulse uint64
	// byDump says that memory is read with a monitor command.
	byDump bool
	// unlock is set if the chip is protected, and the server can change that.
	unlock []action
}

func newDevice(w wire, board *boards.Board) *device { return &device{link: newLink(w), board: board} }

func (d *device) Unlock(ctx context.Context) error {
	if d.unlock == nil {
		return d.cannotUnlock()
	}
	return d.failure(ctx, d.perform(ctx, d.unlock...), "removing the read protection")
}

func (d *device) cannotUnlock() error {
	return problem.Refused("cannot-unlock", "fwpkg cannot remove the read protection of this chip through %s", d.serverName).
		WithHint("through a probe it unlocks only an STM32, and only with OpenOCD; erase the chip with the probe's own tool")
}

// Start resets the chip, which then finds its vector table as it does at power-on.
func (d *device) Start(ctx context.Context, _ uint64) error {
	if err := d.perform(ctx, d.server.start...); err != nil || !d.server.watches {
		return d.failure(ctx, err, "starting the program")
	}
	status, err := d.word(ctx, debugStatus)
	switch {
	case errors.Is(err, errRefused):
		return nil // the program may have gone to sleep, or taken the debug pins
	case err == nil && status&(coreHalted|coreLockup) != 0:
		return problem.Failed("not-started", "%w: after the reset the core is halted or locked up", flash.ErrNotStarted).
			WithHint("check that the flash starts with a vector table, and switch the power off and on")
	}
	return d.failure(ctx, err, "starting the program")
}

// Close sends no detach, which some servers answer by running whatever is in the flash.
func (d *device) Close() error { return d.wire.Close() }

// failure says what the driver was doing, unless the error speaks for itself.
func (d *device) failure(ctx context.Context, err error, doing string, args ...any) error {
	doing = fmt.Sprintf(doing, args...)
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, errHungUp) && d.serverName == "":
		return problem.Failed("no-answer", "%s: %w", doing, err).
			WithHint("a server turns a client away if it finds no chip or has a client already; see its log, and check the wiring and the board's power")
	case errors.Is(err, errHungUp):
		return problem.Failed("disconnected", "%s: %w", doing, err).WithHint("see the server's log, start it again, and run the command again")
	case errors.Is(err, errSilence):
		return problem.Failed("no-answer", "%s: %w", doing, err).WithHint("check that this is the server's GDB port, and that no debugger is connected to it")
	case errors.Is(err, errGarbled):
		return problem.Failed("bad-reply", "%s: %w", doing, err).WithHint("check that this is the server's GDB port, and see its log")
	case errors.Is(err, errRefused) && !d.alive(ctx):
		return d.chipGone(err, doing)
	case errors.Is(err, errRefused):
		return problem.Failed("refused-by-device", "%s: %w", doing, err).
			WithHint("the area may be protected, or the probe's clock too fast for the wiring; the server's log says more")
	}
	return fmt.Errorf("%s: %w", doing, err)
}

func (d *device) chipGone(err error, doing string) error {
	const hint = "check the probe's wiring and the board's power, then run the command again"
	if d.memories == nil {
		return problem.Failed("no-answer", "%s finds no chip: %w", d.serverName, err).WithHint(hint)
	}
	return problem.Failed("disconnected", "%s: the chip no longer answers the probe: %w", doing, err).WithHint(hint)
}
