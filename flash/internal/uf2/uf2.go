// Package uf2 flashes by copying a file to a bootloader that poses as a drive, as
// the Pico's ROM, Adafruit's bootloaders and TinyUF2 do. Nothing can be read back:
// the board restarts as soon as it has the last block.
package uf2

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// fileName fits a directory entry of the oldest kind.
	fileName = "FIRMWARE.UF2"
	// portion is written between two looks at Ctrl-C.
	portion = 64 << 10
	// tailSize is one page of the system's cache, which is sent whole.
	tailSize = 4 << 10
	// leaveLimit allows for a bootloader's own delay, and for the system to notice.
	leaveLimit = 5 * time.Second
)

type device struct {
	clock  usb.Clock
	drives drive.Drives
	folder string
	board  *boards.Board
	// family marks the blocks that are sent.
	family uint32
	// pico is nil for any other chip. head is what was written to its picospec.Head, if anything.
	pico *picospec.Chip
	head []byte
	// copied says that the drive has had a whole file.
	copied bool
}

// WriteAll makes the device a flash.Batcher.
func (d *device) WriteAll(ctx context.Context, _ region.Memory, image *hex.Image, progress func(int)) error {
	var content bytes.Buffer
	if err := cmp.Or(ctx.Err(), hex.Write(&content, image, hex.WriteOptions{Format: hex.UF2, Container: hex.Container{Family: d.family}})); err != nil {
		return err
	}
	if image.Ranges().Overlaps(region.Span(picospec.FlashStart, 1)) {
		d.head = image.Read(picospec.Head, hex.Erased)
	}
	// The folder of a drive that has left may be an ordinary one now.
	if !isThere(d.drives, d.folder) {
		return d.failure(fs.ErrNotExist)
	}
	file, err := d.drives.Create(d.folder, fileName)
	if err != nil {
		return d.failure(err)
	}
	var reported uint64
	err = d.copy(ctx, file, content.Bytes(), func(sent int) {
		share := image.Size() * uint64(sent) / uint64(content.Len())
		progress(int(share - reported))
		reported = share
	})
	d.copied = err == nil
	return d.failure(err)
}

// copy closes the file. The board leaves with the last block, which fails the copy on
// some systems. So the tail goes by itself, and only its failure can be forgiven.
func (d *device) copy(ctx context.Context, file drive.File, content []byte, progress func(sent int)) error {
	tail := (len(content) - 1) / tailSize * tailSize
	for sent := 0; sent < tail; {
		next := min(sent+portion, tail)
		err := ctx.Err()
		if err == nil {
			err = file.Send(content[sent:next])
		}
		if err != nil {
			_ = file.Close()
			return err
		}
		sent = next
		progress(sent)
	}
	err := cmp.Or(file.Send(content[tail:]), file.Close())
	if err != nil && (errors.Is(err, syscall.ENOSPC) || d.awaitDeparture(ctx) != nil) {
		return err
	}
	progress(len(content))
	return nil
}

var errStays = errors.New("the drive is still there")

func (d *device) awaitDeparture(ctx context.Context) error {
	return usb.Retry(ctx, d.clock, leaveLimit, func(error) bool { return true }, func() error {
		if isThere(d.drives, d.folder) {
			return errStays
		}
		return nil
	})
}

// Start can only watch: the bootloader starts the program once it has a whole file.
func (d *device) Start(ctx context.Context, _ uint64) error {
	if !d.copied {
		return problem.Failed("not-started", "%w: a UF2 drive leaves only after a copy", flash.ErrNotStarted).WithHint("reset the board")
	}
	switch err := d.awaitDeparture(ctx); {
	case errors.Is(err, errStays):
		return problem.Failed("not-started", "%w: %s is still there %v after the copy", flash.ErrNotStarted, d.folder, leaveLimit).
			WithHint("unless it was mounted by hand and only looks so, the bootloader has ignored the file or a part of it")
	case err != nil || d.pico == nil || d.head == nil:
		return err
	}
	return d.pico.NotStarted(d.head)
}

func (d *device) failure(err error) error {
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return problem.Failed("port-permission", "cannot use the drive at %s: %w", d.folder, err).WithHint("mount it so that you may write to it")
	case !isThere(d.drives, d.folder):
		return problem.Failed("disconnected", "the drive at %s left before it had the whole file: %w", d.folder, err).
			WithHint("check the cable and the board's supply, enter the bootloader and try again")
	}
	return problem.Failed("copy-failed", "cannot copy to the drive at %s: %w", d.folder, err).WithHint("plug the board in again, enter the bootloader and try again")
}

// Write is for a caller without a Session: the data is all that the board gets before it restarts.
func (d *device) Write(ctx context.Context, space region.Memory, address uint64, data []byte, progress func(int)) error {
	image := new(hex.Image)
	if err := image.Add(address, data); err != nil {
		return err
	}
	return d.WriteAll(ctx, space, image, progress)
}

func (d *device) Read(context.Context, region.Memory, region.Range, func(int)) ([]byte, error) {
	return nil, fmt.Errorf("%w: it is a UF2 drive", flash.ErrUnreadable)
}

// Erase is never called: the bootloader erases as it writes.
func (d *device) Erase(context.Context, region.Memory, []flash.Sector, func(int)) error {
	return errors.ErrUnsupported
}

// Unlock is never called.
func (d *device) Unlock(context.Context) error { return errors.ErrUnsupported }

func (d *device) Close() error { return nil }
