package probe

import (
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// layout is what a board and a server's map agree on.
type layout struct {
	part *boards.Board
	main bank
	// others may be anything: an alias of the main flash, settings, OTP, an external flash.
	others []bank
	// uncertain says that nothing but the server vouches for the sectors.
	uncertain bool
	notes     []string
}

// usualStart is the main flash wherever it is mapped, since an STM32 has aliases of it further down.
const usualStart = 0x08000000

// newLayout holds the map against the board. The sectors are the map's, because
// the server erases by them. identified says that the chip has shown the board's ID.
func newLayout(part *boards.Board, banks []bank, identified bool) (layout, error) {
	stated, start := part.Flash.Range(), uint64(usualStart)
	if !stated.Empty() {
		start = stated.Start
	}
	index := max(slices.IndexFunc(banks, func(b bank) bool { return b.bounds().Contains(start) }), 0)
	l := layout{part: part, main: banks[index], others: slices.Delete(slices.Clone(banks), index, index+1), uncertain: stated.Empty()}
	if stated.Empty() {
		return l, nil
	}
	if l.main = l.main.within(stated); len(l.main) == 0 || l.main[0].Start != start {
		return l, wrongChip("board %s has its flash at %s, but the server's memory map has it at %s", part.Name, stated, banks[index].bounds())
	}
	ends := map[uint64]bool{}
	for _, sector := range part.Flash.Layout() {
		ends[sector.End] = true
	}
	// A server may join pages into larger blocks, as OpenOCD does for an STM32L0.
	odd := slices.IndexFunc(l.main, func(sector flash.Sector) bool { return !ends[sector.End] })
	if l.uncertain = odd >= 0; l.uncertain {
		if !identified {
			return l, wrongChip("the server's memory map has a sector at %s, which board %s has not", l.main[odd].Range, part.Name)
		}
		l.notes = append(l.notes, fmt.Sprintf("the server's memory map has other sectors than %s has, and is followed", part.Name))
	}
	return l, nil
}

// limit cuts the main flash to the size that the chip states: st-util maps a family's largest.
func (l *layout) limit(size uint64) {
	if fitted := l.main.within(region.Span(l.main[0].Start, size)); len(fitted) > 0 {
		l.main = fitted
	}
}

// disregardMap is for a protected chip, whose size a server can only guess.
func (l *layout) disregardMap() {
	if stated := l.part.Flash.Layout(); len(stated) > 0 {
		l.main, l.notes = stated, nil
	}
}

// writeBlock is large enough that a few blank words do not cost a further batch.
const writeBlock = 1 << 10

func (d *device) describe(l layout, access access) []flash.Memory {
	// Whole sectors with their erase suit any word size, any blank value and any server.
	common := flash.Capabilities{Erase: flash.EraseByWrite, Erased: l.part.Flash.Erased(), BlockSize: writeBlock, FastReads: true}
	if access == hashable {
		common.Hash = flash.HashCRC32MPEG2
	}
	stated := flash.MainMemory(l.part)
	main := flash.Memory{Name: flash.MainFlash, Space: region.Flash, Range: l.main.bounds(), Sectors: l.main, Reserved: stated.Reserved, Capabilities: common}
	main.UncertainLayout, main.VoidsVectors = stated.UncertainLayout || l.uncertain, true
	if d.server.erasesApart && !l.uncertain {
		// Blank words then stay unwritten, which on a flash with ECC leaves them to the program.
		main.Erase, main.WriteSize, main.WriteOnce = flash.EraseBySector, stated.WriteSize, stated.WriteOnce
	}
	if access == closed && d.unlock == nil {
		main.Screen = func(*hex.Image, region.Set) ([]string, error) {
			return nil, d.cannotUnlock()
		}
	}
	memories := []flash.Memory{main}
	for _, other := range l.others {
		memory := flash.Memory{
			Name: fmt.Sprintf("flash-%08x", other[0].Start), Space: region.Flash, Range: other.bounds(), Sectors: other, Guarded: true, Capabilities: common,
		}
		if memory.Overlaps(l.part.STM32.OTP.Range()) {
			memory.Name, memory.Unwritable = flash.OTP, "a GDB server would try to erase it first"
		}
		if !memory.Overlaps(main.Range) {
			memories = append(memories, memory)
		}
	}
	return memories
}
