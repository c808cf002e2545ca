// Package dfu drives USB DFU 1.1 bootloaders, and those with ST's DfuSe
// extension, such as the ROMs of STM32 and GD32 chips. Package connect makes
// its devices from a port such as "usb" or "usb:1-2.3".
//
// A DfuSe device describes its memories and is erased sector by sector. A plain
// device has no addresses: it takes the whole firmware as one stream.
package dfu

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// dialect is what plain DFU and DfuSe do differently.
type dialect interface {
	identify(ctx context.Context, board *boards.Board) (flash.Chip, error)
	read(ctx context.Context, r region.Range, progress func(int)) ([]byte, error)
	write(ctx context.Context, address uint64, data []byte, progress func(int)) error
	start(ctx context.Context, address uint64) error
}

type device struct {
	port    *port
	board   *boards.Board
	dialect dialect
}

// New returns the device at a physical path of a bus. Identify opens it, and
// detaches it first if it is running its program.
func New(bus usb.Bus, path string, board *boards.Board) flash.Device {
	return &device{port: &port{bus: bus, path: path, link: link{conn: usb.Closed, clock: bus}}, board: board}
}

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	if err := d.port.enter(ctx); err != nil {
		return flash.Chip{}, d.failure(ctx, "connecting", err)
	}
	d.dialect = &plain{port: d.port}
	if d.port.function.Version == dfuspec.VersionDfuSe && !d.port.quirks.plain {
		d.dialect = &dfuse{port: d.port}
	}
	chip, err := d.dialect.identify(ctx, d.board)
	if err != nil {
		return flash.Chip{}, d.failure(ctx, "identifying the chip", err)
	}
	chip.Protocol, chip.USB, chip.ProgramUSB = boards.USBDFU, boards.USBID(d.port.info.ID), boards.USBID(d.port.program)
	for i := range chip.Memories {
		memory := &chip.Memories[i]
		memory.Space, memory.BlockSize, memory.FastReads = region.Flash, uint64(d.port.blockSize()), true
		memory.Unreadable = memory.Unreadable || !d.port.function.Has(dfuspec.CanUpload)
		if !d.port.function.Has(dfuspec.CanDownload) {
			memory.Unwritable = "the bootloader takes no downloads"
		}
	}
	return chip, nil
}

func (d *device) Read(ctx context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	switch {
	case d.port.left:
		return nil, fmt.Errorf("%w: it has left its bootloader", flash.ErrUnreadable)
	case !d.port.function.Has(dfuspec.CanUpload):
		return nil, fmt.Errorf("%w: its bootloader has no upload", flash.ErrUnreadable)
	}
	data, err := d.dialect.read(ctx, r, progress)
	return data, d.failure(ctx, "reading "+r.String(), err)
}

func (d *device) Erase(ctx context.Context, _ region.Memory, sectors []flash.Sector, progress func(int)) error {
	addressed, ok := d.dialect.(*dfuse)
	if !ok {
		return errors.ErrUnsupported
	}
	for _, sector := range sectors {
		if err := addressed.erase(ctx, sector.Range); err != nil {
			return d.failure(ctx, "erasing "+sector.String(), err)
		}
		progress(int(sector.Len()))
	}
	return nil
}

func (d *device) Write(ctx context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	reached := address
	err := d.dialect.write(ctx, address, data, func(bytes int) {
		reached += uint64(bytes)
		progress(bytes)
	})
	if reached == address+uint64(len(data)) {
		return d.failure(ctx, "concluding the download", cmp.Or(err, ctx.Err())) // silence there can pass for leaving
	}
	return d.failure(ctx, fmt.Sprintf("writing 0x%08X", reached), err)
}

func (d *device) Unlock(ctx context.Context) error {
	addressed, ok := d.dialect.(*dfuse)
	if !ok {
		return errors.ErrUnsupported
	}
	return d.failure(ctx, "removing read protection", addressed.unlock(ctx))
}

func (d *device) Start(ctx context.Context, address uint64) error {
	return d.failure(ctx, "starting the program", d.dialect.start(ctx, address))
}

func (d *device) Close() error {
	d.port.linger()
	return d.port.close()
}

// failure says where an error happened and what to do about it.
func (d *device) failure(ctx context.Context, doing string, err error) error {
	if _, explained := errors.AsType[*problem.Error](err); err == nil || explained || errors.Is(err, flash.ErrUnreadable) {
		return err
	}
	code, hint := "dfu-protocol", "restart the board into its bootloader and try again"
	refused, isRefusal := errors.AsType[refusal](err)
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		// A transfer cannot be called off, so Ctrl-C may show only as its timeout.
		err, hint = context.Canceled, ""
	case errors.Is(err, usb.ErrAbsent):
		code, hint = "no-port", "plug the board in with its bootloader running"
	case errors.Is(err, usb.ErrGone):
		code, hint = "disconnected", "check the cable and the board's supply, enter the bootloader and try again"
	case errors.Is(err, usb.ErrTimeout), errors.Is(err, errStuck):
		code, hint = "no-answer", "unplug the board, enter the bootloader and try again, if possible without a hub"
	case isRefusal && refused.status == dfuspec.BadAddress:
		code, hint = "dfu-refused", "the image is probably too large for the device; give its size in a board file to have that checked first"
	case isRefusal:
		code, hint = "dfu-refused", "check that this firmware is meant for the device, and that its memory is not protected"
	}
	return problem.Failed(code, "usb:%s: %s: %w", d.port.path, doing, err).WithHint("%s", hint)
}

func ignoreProgress(int) {}
