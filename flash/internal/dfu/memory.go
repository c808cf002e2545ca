package dfu

import (
	"strings"
	"unicode"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// widestWord is the flash word of an STM32H7, and a multiple of every other.
	widestWord = 32
	// Of the chips with DfuSe, only the STM32L0 and L1 have pages this small, and they erase to zero.
	largestZeroingPage = 256
	stVendor           = 0x0483
)

// memories turns the layouts into what the planner reads. There are none if
// the device offers nothing of the board's flash.
func (d *dfuse) memories(board *boards.Board, isROM, hidden bool) []flash.Memory {
	var memories []flash.Memory
	for _, l := range d.layouts {
		for _, stretch := range l.ranges(0) {
			var memory flash.Memory
			switch {
			case l.purpose() == firmware:
				memory = d.flashMemory(l, stretch, board)
				// Only a ROM is trusted with a block from which blank words are left out.
				memory.WriteOnce = memory.WriteOnce && isROM
			case len(memories) > 0:
				memory = guardedMemory(l, stretch, memories[0])
			}
			if l.ranges(writable).Overlaps(memory.Range) {
				memory.Unreadable = hidden || l.ranges(writable).Subtract(l.ranges(readable)).Overlaps(memory.Range)
				memories = append(memories, memory)
			}
		}
	}
	if len(memories) > 0 {
		memories[0].Name = flash.MainFlash
	}
	return memories
}

// guardedMemory describes what is no firmware, and is written only on request.
func guardedMemory(l layout, stretch region.Range, main flash.Memory) flash.Memory {
	memory := flash.Memory{Name: slug(l.name), Range: stretch, Guarded: true}
	memory.Erase, memory.WriteSize = flash.EraseNotNeeded, wordDividing(4, stretch.Len())
	switch l.purpose() {
	case optionBytes:
		// A write replaces the whole block, so that is its word.
		memory.Name, memory.WriteSize = flash.OptionBytes, stretch.Len()
	case oneTime:
		memory.Name, memory.Erase, memory.Erased = flash.OTP, flash.EraseNever, 0xFF
		memory.WriteSize, memory.WriteOnce = wordDividing(main.WriteSize, stretch.Len()), main.WriteOnce
	}
	return memory
}

// wordDividing halves a word until size is a multiple of it.
func wordDividing(word, size uint64) uint64 {
	for word > 1 && size%word != 0 {
		word /= 2
	}
	return max(word, 1)
}

// flashMemory describes one stretch of erasable sectors. The board adds what no
// layout tells: the size fitted, the word, the erased value and the true page.
func (d *dfuse) flashMemory(l layout, stretch region.Range, board *boards.Board) flash.Memory {
	var memory flash.Memory
	known := stretch.Overlaps(board.Flash.Range())
	if known {
		memory = flash.MainMemory(board)
	}
	memory.Sectors = sectorsOf(l, stretch, memory, len(board.Flash.Sectors) > 0 && !l.measured)
	if len(memory.Sectors) == 0 {
		return flash.Memory{}
	}
	// Without a chip ID, neither the device's word nor the board's proves the pages.
	memory.Name, memory.UncertainLayout = slug(l.name), true
	memory.Range = region.Range{Start: memory.Sectors[0].Start, End: memory.Sectors[len(memory.Sectors)-1].End}
	if page := memory.Sectors[0].Len(); !known {
		// Only the STM32F2, F4 and F7 have uneven sectors, and they have no ECC.
		even := page == memory.Sectors[len(memory.Sectors)-1].Len()
		memory.Erased, memory.WriteSize, memory.WriteOnce = 0xFF, widestWord, even
		if page <= largestZeroingPage && d.info.Vendor == stVendor && l.alternate == d.layouts[0].alternate {
			memory.Erased, memory.WriteSize = 0x00, page/2 // they are programmed in half pages
		}
	}
	memory.WriteSize = wordDividing(memory.WriteSize, uint64(d.blockSize()))
	for _, s := range memory.Sectors {
		memory.WriteSize = wordDividing(memory.WriteSize, s.Len())
	}
	for _, locked := range (region.Set{memory.Range}).Subtract(l.ranges(erasable | writable)) {
		memory.Reserved = append(memory.Reserved, region.Region{Name: "the bootloader", Range: locked})
	}
	return memory
}

// sectorsOf lists the advertised sectors that the chip has. With merge, those
// that share one of the chip's are joined: erasing either would clear both.
func sectorsOf(l layout, stretch region.Range, chip flash.Memory, merge bool) []flash.Sector {
	starts := make(map[uint64]bool, len(chip.Sectors))
	for _, s := range chip.Sectors {
		starts[s.Start] = true
	}
	var sectors []flash.Sector
	for _, s := range l.sectors {
		switch last := len(sectors) - 1; {
		case !stretch.Covers(s.Range), !chip.Empty() && !chip.Covers(s.Range):
		case merge && !chip.Empty() && last >= 0 && !starts[s.Start]:
			sectors[last].End = s.End
		default:
			sectors = append(sectors, flash.Sector{Number: len(sectors), Range: s.Range})
		}
	}
	return sectors
}

// slug makes "Device Feature" a name that can be typed: "device-feature".
func slug(name string) string {
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	if len(words) == 0 {
		return "unnamed"
	}
	return strings.Join(words, "-")
}
