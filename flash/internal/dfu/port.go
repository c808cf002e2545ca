package dfu

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// errRunTime says that the device is running its program.
var errRunTime = errors.New("the device is not in DFU mode")

// port follows whatever is plugged into one socket, through its restarts.
type port struct {
	bus  usb.Bus
	path string

	link
	info     usb.Info
	function dfuspec.Function
	// program is the ID that the device had before it was detached, if it was.
	program usb.ID
	// selected is the alternate setting in force, if known.
	selected *uint8
	// left says that the device has ended DFU mode, as it may after a write.
	left bool
}

// enter leaves the device open, in DFU mode and idle.
func (p *port) enter(ctx context.Context) error {
	p.program = usb.ID{}
	err := p.attach(ctx)
	if errors.Is(err, fs.ErrPermission) {
		err = p.reattach(ctx, usb.UdevLimit, func(err error) bool { return errors.Is(err, fs.ErrPermission) })
	}
	if errors.Is(err, errRunTime) {
		p.program = p.info.ID
		return p.detach(ctx)
	}
	return err
}

// attach opens what is in the socket now. With errRunTime it stays open.
func (p *port) attach(ctx context.Context) error {
	_ = p.close() // of a device that may be long gone
	if err := ctx.Err(); err != nil {
		return err
	}
	device, err := usb.At(p.bus, p.path)
	if err != nil {
		return err
	}
	function, isDFU := dfuspec.Find(device)
	if !isDFU {
		return problem.Failed("not-dfu", "%v has no DFU interface", device).
			WithHint("restart the board into its bootloader; for an STM32, reset it with BOOT0 high")
	}
	conn, err := p.bus.Open(device)
	if err != nil {
		return err
	}
	p.info, p.function, p.selected, p.left = device, function, nil, false
	p.link = link{conn: conn, clock: p.bus, number: function.Settings[0].Number, quirks: quirksOf(p.info.ID), state: dfuspec.Error}
	if err := conn.Claim(p.number); err != nil {
		return err
	}
	if function.RunTime() {
		// Some bootloaders have a program's descriptors; a program need not answer.
		if answer, err := p.status(); err != nil || answer.state < dfuspec.Idle {
			return errRunTime
		}
	}
	if function.TransferSize == 0 {
		body, _ := usb.Descriptor(conn, dfuspec.TypeFunctional, 0, 0)
		if p.function.Functional = dfuspec.ParseFunctional(body); p.function.TransferSize == 0 {
			return errors.New("the device has no DFU functional descriptor, so its transfer size is unknown")
		}
	}
	return p.prepare(ctx, dfuspec.Idle)
}

// reattach tries attach for as long as its error may pass, and returns the last.
func (p *port) reattach(ctx context.Context, limit time.Duration, mayPass func(error) bool) error {
	return usb.Retry(ctx, p.bus, limit, mayPass, func() error { return p.attach(ctx) })
}

// restarting covers all that is seen between a device's leaving and its being usable again.
func restarting(err error) bool {
	return vanished(err) || errors.Is(err, errRunTime) || usb.Settling(err)
}

// detach asks a running program for its bootloader, which comes up in the same
// socket under another address, and often another ID and serial.
func (p *port) detach(ctx context.Context) error {
	program, needsReset := p.info, !p.function.Has(dfuspec.WillDetach)
	if err := p.send(dfuspec.Detach, uint16(p.function.DetachTimeout.Milliseconds()), nil); err != nil && !vanished(err) {
		return err
	}
	if needsReset {
		_ = p.conn.Reset() // fails when it works, as the device comes back changed
	}
	err := p.reattach(ctx, usb.ReturnLimit, restarting)
	if !errors.Is(err, errRunTime) && !vanished(err) {
		return err
	}
	hint := "enter the bootloader by hand (usually a button held during reset) and try again"
	if needsReset {
		hint = "this device waits for a bus reset, which WinUSB on Windows cannot send: " + hint
	}
	return problem.Failed("dfu-detach", "%v was asked to detach, but no bootloader appeared on its port within %v", program, usb.ReturnLimit).
		WithHint("%s", hint)
}

// awaitDeparture reports whether the device drops off the bus within limit.
func (p *port) awaitDeparture(ctx context.Context, limit time.Duration) bool {
	for deadline := p.bus.Now().Add(limit); p.bus.Now().Before(deadline) && p.bus.Sleep(ctx, usb.WatchInterval) == nil; {
		if _, err := p.status(); vanished(err) {
			return true
		}
	}
	return false
}

// choose selects an alternate setting, which a device allows only while idle.
func (p *port) choose(ctx context.Context, alternate uint8) error {
	if p.chosen(alternate) {
		return nil
	}
	if err := p.prepare(ctx, dfuspec.Idle); err != nil {
		return err
	}
	if err := p.conn.SelectAlternate(p.number, alternate); err != nil {
		return err
	}
	p.selected = &alternate
	return nil
}

func (p *port) chosen(alternate uint8) bool {
	return len(p.function.Settings) == 1 || p.selected != nil && *p.selected == alternate
}

func (p *port) blockSize() int { return min(p.function.TransferSize, usb.MaxTransfer) }

func (p *port) close() error {
	conn := p.conn
	p.conn, p.state = usb.Closed, dfuspec.Error
	return conn.Close()
}
