package pico

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// No command tells the size of the flash. But a flash chip ignores the address bits
// that it lacks, so its content repeats. Two places that differ prove that it does not
// repeat there. Two that are alike prove nothing until one of them has been changed.

const (
	start      = picospec.FlashStart
	sectorSize = picospec.SectorSize
	// witnessSize reaches past an RP2040's second-stage loader, which programs share, into the vectors.
	witnessSize = 2 * picospec.PageSize
)

func isUniform(data []byte) bool { return bytes.Count(data, data[:1]) == len(data) }

func isBlank(data []byte) bool { return data[0] == hex.Erased && isUniform(data) }

// describeFlash only reads. A size that the board states stands, and is put to the test
// by CheckReach: what looks like a small flash may be a program beside its own copy.
func (d *device) describeFlash(ctx context.Context) (memory flash.Memory, notes []string, err error) {
	head, err := d.Read(ctx, region.Flash, picospec.Head, func(int) {})
	if err != nil {
		return memory, nil, err
	}
	var apparent uint64
	if witness := head[:witnessSize]; !isUniform(witness) {
		if apparent, err = d.period(ctx, 0, witness); err != nil {
			return memory, nil, err
		}
	}
	d.proven = max(apparent, sectorSize)
	stated := uint64(d.board.Flash.Size)
	if apparent != 0 && apparent < stated {
		notes = append(notes, fmt.Sprintf("the flash seems to have %s, not the %s of board %s", region.FormatSize(apparent), region.FormatSize(stated), d.board.Name))
	}
	fitted := *d.board
	fitted.Flash = picospec.Flash(min(cmp.Or(stated, apparent, d.reach), d.reach))
	memory = flash.MainMemory(&fitted)
	memory.SizeUnknown, memory.Screen = stated == 0 && apparent == 0, d.chip.Screen(head)
	memory.BlockSize, memory.FastReads, memory.Wraps = picospec.PageSize, true, true
	// Without its first sector the chip returns to the ROM, so an update that is cut short needs no button.
	memory.EmptyCheck = true
	return memory, notes, nil
}

// period returns the shortest distance at which the bytes at an offset appear again.
func (d *device) period(ctx context.Context, offset uint64, witness []byte) (uint64, error) {
	size := d.reach
	for ; size > sectorSize; size /= 2 {
		found, err := d.read(ctx, start+offset+size/2, len(witness))
		if errors.Is(err, picospec.NotPermitted) {
			// A closed partition proves nothing. The refusal has freed the drive.
			found, err = witness, d.lockDrive(ctx, true)
		}
		if err != nil || !bytes.Equal(found, witness) {
			return size, err
		}
	}
	return size, nil
}

// CheckReach makes the device a flash.Reacher.
func (d *device) CheckReach(ctx context.Context, _ region.Memory, addresses region.Set) error {
	end := max(addresses.Intersect(region.NewSet(region.Span(start, d.reach))).Bounds().End, start+1)
	needed := uint64(1) << bits.Len64(end-start-1)
	if needed <= d.proven {
		return nil
	}
	size, err := d.measure(ctx, needed/2)
	if err != nil {
		return d.failure(ctx, "measuring the flash", err)
	}
	if size < needed {
		return problem.Refused("image-too-large", "the image is too large: with all that it keeps it reaches 0x%08X, but the flash has only %s, and then starts over",
			end, region.FormatSize(size)).WithHint("check the board and the size in the linker script")
	}
	d.proven = size
	return nil
}

// measure returns the size of the flash, or any size above half if it is that large.
// It leaves the flash as it was.
func (d *device) measure(ctx context.Context, half uint64) (uint64, error) {
	var filler []byte
	for offset := uint64(0); offset < half; offset += sectorSize {
		sector, differs, err := d.comparePair(ctx, offset, half)
		switch {
		case err != nil || differs:
			return 2 * half, err
		case isBlank(sector):
			return d.mark(ctx, offset, sector)
		case offset == 0 && isUniform(sector):
			filler = sector
		}
	}
	if filler != nil {
		return d.mark(ctx, 0, filler)
	}
	// A flash that is full, and alike in both halves, is not worth risking a sector for.
	return min(half, d.proven), nil
}

// comparePair reads a sector and its twin. Unless it may hold nothing, its first page is enough.
func (d *device) comparePair(ctx context.Context, offset, half uint64) (sector []byte, differs bool, err error) {
	for _, size := range []int{picospec.PageSize, sectorSize} {
		if sector, err = d.read(ctx, start+offset, size); err != nil {
			return nil, false, err
		}
		twin, err := d.read(ctx, start+offset+half, size)
		if differs = !bytes.Equal(sector, twin); err != nil || differs || !isUniform(sector) {
			return sector, differs, err
		}
	}
	return sector, false, nil
}

// mark puts a page that can be nowhere else into a sector that holds one value
// throughout, looks for it, and makes the sector as it was.
func (d *device) mark(ctx context.Context, offset uint64, old []byte) (uint64, error) {
	ctx = context.WithoutCancel(ctx) // it takes a moment, and must not leave the mark behind
	marker, page := make([]byte, picospec.PageSize), offset+sectorSize-picospec.PageSize
	copy(marker, fmt.Sprintf("fwpkg looks for this page, from 0x%08X, to find the size of the flash", start+page))
	if !isBlank(old) {
		if err := d.erase(ctx, start+offset); err != nil {
			return 0, err
		}
	}
	if err := d.write(ctx, start+page, marker); err != nil {
		return 0, err
	}
	// A bit that went wrong is for verification to find. Here, any change will do.
	marker, err := d.read(ctx, start+page, len(marker))
	if err != nil {
		return 0, err
	}
	if isUniform(marker) {
		return 0, problem.Refused("verify-failed", "the flash did not take a page at 0x%08X, and still reads %02X there", start+page, marker[0]).
			WithHint("the flash chip may be write-protected, missing or badly soldered; the ROM reports none of these")
	}
	size, err := d.period(ctx, page, marker)
	if err == nil {
		err = d.erase(ctx, start+offset)
	}
	if err == nil && !isBlank(old) {
		err = d.write(ctx, start+offset, old)
	}
	return size, err
}
