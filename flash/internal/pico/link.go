package pico

import (
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// link is the PICOBOOT interface of an open device.
type link struct {
	conn    usb.Conn
	setting usb.Interface
	token   uint32
}

// reset ends whatever an earlier command, or an earlier program, left half done.
func (l *link) reset() error {
	for _, endpoint := range []uint8{l.setting.BulkIn, l.setting.BulkOut} {
		halted, err := usb.Halted(l.conn, endpoint)
		if halted {
			err = l.conn.ClearHalt(endpoint)
		}
		if err != nil {
			return err
		}
	}
	_, err := l.conn.Control(usb.Setup{RequestType: usb.VendorToInterface, Request: picospec.ResetRequest, Index: uint16(l.setting.Number)}, nil)
	return err
}

// call runs one command, which sends or fills data. It is never left half done for
// the sake of ctx: the ROM would take the next command for the rest of this one.
func (l *link) call(ctx context.Context, opcode picospec.Opcode, arguments, data []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	l.token++
	err := l.exchange(picospec.Command{Token: l.token, Opcode: opcode, Arguments: arguments, Length: uint32(len(data))}, data)
	if err == nil || errors.Is(err, usb.ErrGone) {
		return err
	}
	// An RP2040 shows some refusals only by not acknowledging, so a timeout is asked about too.
	answer := make([]byte, picospec.StatusSize)
	n, unanswered := l.conn.Control(usb.Setup{RequestType: usb.In | usb.VendorToInterface, Request: picospec.StatusRequest, Index: uint16(l.setting.Number)}, answer)
	if unanswered != nil {
		return err
	}
	_ = l.reset() // if this fails, so does the next command
	if status := picospec.ParseStatus(answer[:n], l.token); status != picospec.OK {
		return status
	}
	return err
}

func (l *link) exchange(command picospec.Command, data []byte) error {
	if err := l.move(l.setting.BulkOut, command.Packet()); err != nil {
		return err
	}
	forth, back := l.setting.BulkOut, l.setting.BulkIn
	if command.Opcode.Inward() {
		forth, back = back, forth
	}
	if len(data) > 0 {
		if err := l.move(forth, data); err != nil {
			return err
		}
	}
	// The acknowledgement is an empty packet. Like picotool, send one byte for it, and leave room for one.
	n, err := l.conn.Bulk(back, make([]byte, 1))
	if err == nil && back == l.setting.BulkIn && n != 0 {
		return errors.New("the ROM sent data where an acknowledgement was due")
	}
	return err
}

func (l *link) move(endpoint uint8, data []byte) error {
	n, err := l.conn.Bulk(endpoint, data)
	if err == nil && n != len(data) {
		return fmt.Errorf("a transfer of %d bytes ended after %d", len(data), n)
	}
	return err
}

// onFlash runs a command that reaches the flash. After a bus reset, which the system
// may make unasked, such commands succeed and do nothing until XIP is left again.
func (l *link) onFlash(ctx context.Context, opcode picospec.Opcode, address uint64, size int, data []byte) error {
	if err := l.call(ctx, picospec.ExitXIP, nil, nil); err != nil {
		return err
	}
	return l.call(ctx, opcode, picospec.Words(uint32(address), uint32(size)), data)
}

// read takes the address of a page.
func (l *link) read(ctx context.Context, address uint64, size int) ([]byte, error) {
	data := make([]byte, size)
	return data, l.onFlash(ctx, picospec.Read, address, size, data)
}

// write takes whole pages.
func (l *link) write(ctx context.Context, address uint64, data []byte) error {
	return l.onFlash(ctx, picospec.Write, address, len(data), data)
}

// erase takes one sector, which is well within the time that a transfer may take.
func (l *link) erase(ctx context.Context, address uint64) error {
	return l.onFlash(ctx, picospec.Erase, address, picospec.SectorSize, nil)
}

// ask returns one part of what an RP2350 knows of itself.
func (l *link) ask(ctx context.Context, part uint32) ([]byte, error) {
	answer := make([]byte, picospec.PageSize)
	return answer, l.call(ctx, picospec.Info, picospec.Words(picospec.SystemInfo, part, 0, 0), answer)
}

// lockDrive keeps the ROM's own drive from writing to the flash meanwhile, or lets it again.
func (l *link) lockDrive(ctx context.Context, locked bool) error {
	argument := []byte{0}
	if locked {
		argument[0] = 1
	}
	return l.call(ctx, picospec.Exclusive, argument, nil)
}
