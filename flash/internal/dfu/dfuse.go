package dfu

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// restartDelay is how long after new option bytes a chip may take to reset itself.
const restartDelay = 500 * time.Millisecond

// dfuse is ST's extension: commands to block 0 erase a sector or set an address
// pointer, from which the data blocks count.
type dfuse struct {
	*port
	// layouts do not overlap, and start with the main flash.
	layouts []layout
	// repeatsItself says that the device has several settings, all alike.
	repeatsItself bool

	// pointer is the device's address pointer, if known.
	pointer *uint64
	// afterWrite is the address that follows the last block written.
	afterWrite uint64
}

// layoutOf returns the layout that holds all of r.
func (d *dfuse) layoutOf(r region.Range) (layout, error) {
	for _, l := range d.layouts {
		if l.ranges(0).Covers(r) {
			return l, nil
		}
	}
	return layout{}, fmt.Errorf("the device has no memory at %v", r)
}

// command sends a DfuSe command. Any of them may move the pointer.
func (d *dfuse) command(ctx context.Context, alternate uint8, limit time.Duration, command []byte) error {
	d.pointer = nil
	if err := d.choose(ctx, alternate); err != nil {
		return err
	}
	if err := d.prepare(ctx, dfuspec.DownloadIdle); err != nil {
		return err
	}
	return d.download(ctx, dfuspec.CommandBlock, command, limit)
}

func withAddress(command byte, address uint64) []byte {
	return binary.LittleEndian.AppendUint32([]byte{command}, uint32(address))
}

// seek returns the block number that reaches r, setting the pointer if it must.
//
// Block n lies at pointer + (n-2) * size, where size is the transfer size to
// some devices and the length of the request to others. They agree on block 2,
// and on blocks of exactly the transfer size.
func (d *dfuse) seek(ctx context.Context, alternate uint8, r region.Range) (uint16, error) {
	if size := uint64(d.function.TransferSize); d.pointer != nil && d.chosen(alternate) && r.Start >= *d.pointer {
		offset := r.Start - *d.pointer
		block := dfuspec.FirstDataBlock + offset/size
		if offset == 0 || r.Len() == size && offset%size == 0 && block <= math.MaxUint16 {
			return uint16(block), nil
		}
	}
	if err := d.command(ctx, alternate, blockLimit, withAddress(dfuspec.CommandSetAddress, r.Start)); err != nil {
		return 0, err
	}
	d.pointer = &r.Start
	return dfuspec.FirstDataBlock, nil
}

func (d *dfuse) read(ctx context.Context, r region.Range, progress func(int)) ([]byte, error) {
	if r.Empty() {
		return nil, nil
	}
	l, err := d.layoutOf(r)
	if err != nil {
		return nil, err
	}
	if !l.ranges(readable).Covers(r) {
		return nil, fmt.Errorf("%w: its bootloader hides %v", flash.ErrUnreadable, r)
	}
	// ROMs transfer no single bytes, and some memories are read only in words.
	words := l.ranges(readable).Intersect(region.Set{r.Align(4)}).Bounds()
	remaining := int(r.Len())
	data, err := d.readAt(ctx, l.alternate, words, func(bytes int) {
		progress(min(bytes, remaining))
		remaining = max(0, remaining-bytes)
	})
	if refused, ok := errors.AsType[refusal](err); ok && refused.status == dfuspec.Vendor {
		return nil, fmt.Errorf("%w: it is read-protected", flash.ErrUnreadable)
	}
	if err != nil {
		return nil, err
	}
	return data[r.Start-words.Start:][:r.Len()], nil
}

// readAt also reaches addresses that no layout lists.
func (d *dfuse) readAt(ctx context.Context, alternate uint8, r region.Range, progress func(int)) ([]byte, error) {
	data := make([]byte, r.Len())
	address := r.Start
	for block := range slices.Chunk(data, d.blockSize()) {
		number, err := d.seek(ctx, alternate, region.Span(address, uint64(len(block))))
		if err != nil {
			return nil, err
		}
		if err := d.prepare(ctx, dfuspec.UploadIdle); err != nil {
			return nil, err
		}
		n, err := d.upload(ctx, number, block)
		if err != nil {
			return nil, err
		}
		if n != len(block) {
			return nil, fmt.Errorf("the device sent %d of %d bytes at 0x%08X", n, len(block), address)
		}
		address += uint64(n)
		progress(n)
	}
	return data, nil
}

// erase clears every advertised sector in r: several, where the board has larger ones.
func (d *dfuse) erase(ctx context.Context, r region.Range) error {
	l, err := d.layoutOf(r)
	if err != nil {
		return err
	}
	for _, s := range l.sectors {
		if !s.Overlaps(r) {
			continue
		}
		err := d.command(ctx, l.alternate, eraseLimit(s.Len()), withAddress(dfuspec.CommandErase, s.Start))
		if errors.Is(err, errStuck) {
			err = d.unstick(ctx) // verification shows whether the sector was erased
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *dfuse) write(ctx context.Context, address uint64, data []byte, progress func(int)) error {
	l, err := d.layoutOf(region.Span(address, uint64(len(data))))
	if err != nil {
		return err
	}
	if l.purpose() == optionBytes {
		return d.writeOptions(ctx, l.alternate, address, data, progress)
	}
	// Blocks are counted as the planner counts them, from the start of their stretch.
	stretches, size := l.ranges(0), uint64(d.blockSize())
	origin := stretches[slices.IndexFunc(stretches, func(r region.Range) bool { return r.End >= address })].Start
	for len(data) > 0 {
		block := data[:min(uint64(len(data)), size-(address-origin)%size)]
		number, err := d.seekToWrite(ctx, l.alternate, region.Span(address, uint64(len(block))))
		if err != nil {
			return err
		}
		if err := d.download(ctx, number, block, blockLimit); err != nil {
			return err
		}
		address, data = address+uint64(len(block)), data[len(block):]
		d.afterWrite = address
		progress(len(block))
	}
	return nil
}

// seekToWrite never skips a block number, which no other tool asks of a
// bootloader. One that merely counted the blocks would misplace the data.
func (d *dfuse) seekToWrite(ctx context.Context, alternate uint8, r region.Range) (uint16, error) {
	if r.Start != d.afterWrite || d.state != dfuspec.DownloadIdle {
		d.pointer = nil
	}
	return d.seek(ctx, alternate, r)
}

// writeOptions follows the chip through the reset with which it loads new option bytes.
func (d *dfuse) writeOptions(ctx context.Context, alternate uint8, address uint64, data []byte, progress func(int)) error {
	d.pointer = nil
	number, err := d.seek(ctx, alternate, region.Span(address, uint64(len(data))))
	if err != nil {
		return err
	}
	gone, err := d.provokeRestart(ctx, number, data, restartDelay)
	if err != nil {
		return err
	}
	progress(len(data))
	if !gone {
		return nil
	}
	// It stays away if BOOT0 has been released, or the options say so.
	if err = d.reattach(ctx, usb.ReturnLimit, restarting); vanished(err) || errors.Is(err, errRunTime) || problem.Is(err, "not-dfu") {
		d.left = true
		return nil
	}
	return err
}

// provokeRestart sends a block after which the chip resets without a last
// status, and reports whether it has within limit.
func (d *dfuse) provokeRestart(ctx context.Context, number uint16, data []byte, limit time.Duration) (bool, error) {
	d.pointer = nil
	if err := d.send(dfuspec.Download, number, data); err != nil {
		return false, d.explain(err)
	}
	if _, err := d.await(ctx, massEraseLimit); err != nil {
		if vanished(err) {
			return true, nil
		}
		return false, err
	}
	return d.awaitDeparture(ctx, limit), ctx.Err()
}

func (d *dfuse) unlock(ctx context.Context) error {
	if err := d.choose(ctx, d.layouts[0].alternate); err != nil {
		return err
	}
	if err := d.prepare(ctx, dfuspec.DownloadIdle); err != nil {
		return err
	}
	gone, err := d.provokeRestart(ctx, dfuspec.CommandBlock, []byte{dfuspec.CommandUnprotect}, massEraseLimit)
	if err != nil || !gone {
		return err
	}
	if err = d.reattach(ctx, massEraseLimit, restarting); vanished(err) {
		return problem.Failed("disconnected", "%v did not come back after it was told to remove read protection", d.info).
			WithHint("the chip is probably erased and unlocked: switch it off and on with BOOT0 high, and try again")
	}
	return err
}

// start has the bootloader jump. From the empty download on, the device may vanish at any moment.
func (d *dfuse) start(ctx context.Context, address uint64) error {
	if d.left {
		return nil
	}
	l, err := d.layoutOf(region.Span(address, 1))
	if err != nil {
		return err
	}
	if err := d.command(ctx, l.alternate, blockLimit, withAddress(dfuspec.CommandSetAddress, address)); err != nil {
		return err
	}
	var answer report
	if err = d.explain(d.send(dfuspec.Download, dfuspec.FirstDataBlock, nil)); err == nil {
		answer, err = d.status()
	}
	switch {
	case err == nil && answer.status != dfuspec.OK:
		return refusal{answer.status}
	case err != nil && !vanished(err):
		return err
	}
	// A stall can be the last sign of a device that is leaving, or a refusal.
	if d.left = true; vanished(err) && !errors.Is(err, usb.ErrStall) {
		return nil
	}
	if left, err := d.leaves(ctx); left || err != nil {
		return err
	}
	return d.forceOut(ctx)
}

// declined reports whether a working device said no.
func declined(err error) bool {
	_, refused := errors.AsType[refusal](err)
	return refused || errors.Is(err, usb.ErrStall)
}
