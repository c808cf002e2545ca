// Package pico drives PICOBOOT, the USB loader in the ROM of Raspberry Pi's
// RP2040 and RP2350. It uploads no code: all that it does, the ROM does itself.
package pico

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// device is the host's side of the loader.
type device struct {
	link
	host  host.Host
	bus   usb.Bus
	board *boards.Board
	// path is the socket. It is empty until a program on a serial port whose socket
	// the system does not tell has made way for the ROM.
	path string
	// serialName is the program's port, if the user named that.
	serialName string
	info       usb.Info
	program    boards.USBID
	chip       *picospec.Chip
	// proven is how large the flash is at least, and reach how far the ROM goes.
	proven, reach uint64
	// inStep says that the ROM is waiting for a command, with its drive locked.
	inStep bool
}

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	if err := d.enter(ctx); err != nil {
		return flash.Chip{}, d.failure(ctx, "connecting", err)
	}
	chip, err := d.describe(ctx)
	return chip, d.failure(ctx, "identifying the chip", err)
}

func (d *device) describe(ctx context.Context) (flash.Chip, error) {
	mark := make([]byte, 4)
	if err := d.call(ctx, picospec.Read, picospec.Words(picospec.MagicAddress, uint32(len(mark))), mark); err != nil {
		return flash.Chip{}, err
	}
	kind, version, err := picospec.ParseMagic(mark)
	if err != nil {
		return flash.Chip{}, err
	}
	d.chip, d.reach = kind, picospec.FlashReach
	chip := flash.Chip{
		Name: kind.Board, ID: kind.ID, Protocol: boards.PICOBOOT, USB: boards.USBID(d.info.ID), ProgramUSB: d.program,
		Bootloader: fmt.Sprintf("%s ROM, version %d", kind, version), Families: kind.Families,
	}
	// An RP2040 has no ID, and its USB serial is the same for all.
	if kind == picospec.RP2350 {
		aboutChip, err := d.ask(ctx, picospec.ChipInfo)
		if err != nil {
			return flash.Chip{}, err
		}
		aboutFlash, err := d.ask(ctx, picospec.FlashInfo)
		if err != nil {
			return flash.Chip{}, err
		}
		chip.UniqueID, d.reach = picospec.ParseChipID(aboutChip), picospec.ParseReach(aboutFlash)
	}
	if uint64(d.board.ChipID) == kind.ID {
		chip.Name = d.board.Name
	}
	chip.Memories = make([]flash.Memory, 1)
	chip.Memories[0], chip.Notes, err = d.describeFlash(ctx)
	return chip, err
}

func (d *device) Read(ctx context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	data := make([]byte, 0, r.Len())
	for start := r.Align(picospec.PageSize).Start; start < r.End; start += usb.MaxTransfer {
		wanted := region.Span(start, usb.MaxTransfer).Intersect(r)
		block, err := d.read(ctx, start, int(wanted.End-start))
		if err != nil {
			return nil, d.failure(ctx, "reading "+wanted.String(), err)
		}
		data = append(data, block[wanted.Start-start:]...)
		progress(int(wanted.Len()))
	}
	return data, nil
}

func (d *device) Erase(ctx context.Context, _ region.Memory, sectors []flash.Sector, progress func(int)) error {
	for _, sector := range sectors {
		if err := d.erase(ctx, sector.Start); err != nil {
			return d.failure(ctx, "erasing "+sector.String(), err)
		}
		progress(picospec.SectorSize)
	}
	return nil
}

func (d *device) Write(ctx context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	for block := range slices.Chunk(data, usb.MaxTransfer) {
		if err := d.write(ctx, address, block); err != nil {
			return d.failure(ctx, fmt.Sprintf("writing 0x%08X", address), err)
		}
		address += uint64(len(block))
		progress(len(block))
	}
	return nil
}

// Unlock is never called: these ROMs have no protection that can be removed.
func (d *device) Unlock(context.Context) error { return errors.ErrUnsupported }

const (
	// rebootDelay is picotool's. The ROM has to send its acknowledgement within it.
	rebootDelay = 500 * time.Millisecond
	leaveLimit  = rebootDelay + 2*time.Second
	// ramEnd is the stack that picotool gives an RP2040, which a boot from flash ignores.
	ramEnd = 0x20042000
	// afterUpdate has an RP2350 prefer what was just written to any other image.
	afterUpdate = 4
)

// errStays says that the ROM is still on the bus.
var errStays = errors.New("the ROM has not left")

// Start restarts the chip, whose ROM always boots from the start of flash.
func (d *device) Start(ctx context.Context, _ uint64) error {
	head, err := d.Read(ctx, region.Flash, picospec.Head, func(int) {})
	if err != nil {
		return err
	}
	delay := uint32(rebootDelay.Milliseconds())
	opcode, arguments := picospec.Reboot, picospec.Words(0, ramEnd, delay)
	if d.chip == picospec.RP2350 {
		opcode, arguments = picospec.Reboot2, picospec.Words(afterUpdate, delay, picospec.FlashStart, 0)
	}
	if err := d.call(ctx, opcode, arguments, nil); err != nil {
		return d.failure(ctx, "starting the program", err)
	}
	d.inStep = false
	err = usb.Retry(ctx, d.bus, leaveLimit, func(err error) bool { return errors.Is(err, errStays) }, func() error {
		now, err := usb.At(d.bus, d.path)
		if err == nil && now.Address == d.info.Address {
			return errStays
		}
		return err
	})
	switch {
	case errors.Is(err, errStays):
		return problem.Failed("not-started", "%w: the ROM is still there %v after it was told to restart", flash.ErrNotStarted, leaveLimit).
			WithHint("reset the board, or plug it in again")
	case err != nil && !errors.Is(err, usb.ErrAbsent):
		return d.failure(ctx, "starting the program", err)
	}
	return d.chip.NotStarted(head)
}

func (d *device) Close() error {
	if d.inStep {
		_ = d.lockDrive(context.Background(), false) // the drive matters less than the port
	}
	conn := d.conn
	d.conn, d.inStep = usb.Closed, false
	return conn.Close()
}

// failure gives an error its code and advice.
func (d *device) failure(ctx context.Context, doing string, err error) error {
	if _, explained := errors.AsType[*problem.Error](err); err == nil || explained {
		return err
	}
	// Whatever went wrong has reset the interface, which frees the drive, or has silenced it.
	d.inStep = d.inStep && errors.Is(err, context.Canceled)
	code, hint := "picoboot-protocol", "plug the board in again with BOOTSEL held, and try again"
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		// A transfer cannot be called off, so Ctrl-C may show only as its timeout.
		err, hint = context.Canceled, ""
	case errors.Is(err, usb.ErrAbsent):
		code, hint = "no-port", holdBootsel
	case errors.Is(err, usb.ErrGone):
		code, hint = "disconnected", "check the cable and the board's supply, "+hint
	case errors.Is(err, usb.ErrTimeout):
		code, hint = "no-answer", hint+", if possible without a hub"
	case errors.Is(err, picospec.NotPermitted):
		code, hint = "picoboot-refused", "the chip's partition table or its OTP closes that part of the flash; 'picotool partition info' shows which"
	}
	return problem.Failed(code, "%s: %s: %w", d.place(), doing, err).WithHint("%s", hint)
}

func (d *device) place() string { return cmp.Or(d.serialName, "usb:"+d.path) }
