package probe

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/probe/rsp"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// batchSize is how much a server is given to program at once, unless one sector
	// is larger. Progress moves between batches, and each costs a reset or two.
	batchSize = 64 << 10
	// chunkAlignment keeps each packet's data to whole words on any chip's bus.
	chunkAlignment = 16
)

// memoryOf refuses what is not flash, as OpenOCD would acknowledge and drop it.
// So is an empty range, whose erase would hit the whole bank.
func (d *device) memoryOf(r region.Range) (flash.Memory, error) {
	index := slices.IndexFunc(d.memories, func(m flash.Memory) bool { return m.Covers(r) })
	if index < 0 || r.Empty() {
		return flash.Memory{}, fmt.Errorf("%s is no part of the chip's flash", r)
	}
	return d.memories[index], nil
}

// batches joins neighbouring sectors of one size, as gdb's erases do.
func batches(sectors []flash.Sector) []region.Range {
	var joined []region.Range
	for i, sector := range sectors {
		last := len(joined) - 1
		if i > 0 && joined[last].End == sector.Start && sectors[i-1].Len() == sector.Len() && joined[last].Len()+sector.Len() <= batchSize {
			joined[last].End = sector.End
		} else {
			joined = append(joined, sector.Range)
		}
	}
	return joined
}

func (d *device) Erase(ctx context.Context, _ region.Memory, sectors []flash.Sector, progress func(int)) error {
	for _, r := range batches(sectors) {
		memory, err := d.memoryOf(r)
		switch {
		case err != nil:
		case memory.Erase == flash.EraseBySector:
			err = d.erase(ctx, r) // and no vFlashDone, which without a write crashes OpenOCD 0.12
		default:
			err = d.program(ctx, memory, r.Start, bytes.Repeat([]byte{memory.Erased}, int(r.Len())))
		}
		if err != nil {
			return d.failure(ctx, err, "erasing %s", r)
		}
		progress(int(r.Len()))
	}
	return nil
}

func (d *device) erase(ctx context.Context, r region.Range) error {
	return d.command(ctx, fmt.Sprintf("vFlashErase:%x,%x", r.Start, r.Len()), timeoutFor(r.Len()))
}

func (d *device) Write(ctx context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	whole := region.Span(address, uint64(len(data)))
	memory, err := d.memoryOf(whole)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	touched := slices.DeleteFunc(slices.Clone(memory.Sectors), func(sector flash.Sector) bool { return !sector.Overlaps(whole) })
	if memory.Erase == flash.EraseByWrite && bank(touched).bounds() != whole {
		return fmt.Errorf("%s is not made of whole sectors", whole)
	}
	for _, r := range batches(touched) {
		r = r.Intersect(whole)
		if err := d.program(ctx, memory, r.Start, data[r.Start-address:][:r.Len()]); err != nil {
			return d.failure(ctx, err, "writing %s", r)
		}
		progress(int(r.Len()))
	}
	return nil
}

// program sends one batch in the one order that suits every server: a single
// erase, data for all that it covers, and the end. The reset after it sees to it
// that whatever is read next comes from the flash.
func (d *device) program(ctx context.Context, memory flash.Memory, address uint64, data []byte) error {
	r := region.Span(address, uint64(len(data)))
	if memory.Erase == flash.EraseByWrite && !d.server.plainWrites {
		if err := d.erase(ctx, r); err != nil {
			return err
		}
	}
	for len(data) > 0 {
		escaped, count := escapeSome(data, d.features.packetSize-packetOverhead)
		head := fmt.Sprintf("vFlashWrite:%x:", address)
		if d.server.plainWrites {
			head = fmt.Sprintf("X%x,%x:", address, count)
		}
		if err := d.command(ctx, head+string(escaped), timeoutFor(uint64(count))); err != nil {
			return err
		}
		address, data = address+uint64(count), data[count:]
	}
	if !d.server.plainWrites {
		if err := d.command(ctx, "vFlashDone", timeoutFor(r.Len())); err != nil {
			return err
		}
	}
	return d.perform(ctx, d.server.halt...)
}

// escapeSome encodes as much of data as fits, and says how much that was.
func escapeSome(data []byte, room int) (escaped []byte, count int) {
	for chunk := range slices.Chunk(data, chunkAlignment) {
		longer := escaped
		for _, b := range chunk {
			longer = rsp.AppendEscaped(longer, b)
		}
		if len(longer) > room {
			break
		}
		escaped, count = longer, count+len(chunk)
	}
	return escaped, count
}
