package dfu

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// fits reports whether a DfuSe device can be the board. DfuSe has no chip ID,
// so the layouts are all there is to go by. options is empty unless it is a ROM.
func fits(board *boards.Board, main, options layout) bool {
	if board.Flash.Size == 0 {
		return main.start() >= uint64(board.Flash.Start)
	}
	if len(options.sectors) == 0 {
		// Someone's own bootloader offers part of the flash, in pages of its choice.
		return main.ranges(erasable | writable).Overlaps(board.Flash.Range())
	}
	if expected := board.STM32.OptionBytes.Range(); !expected.Empty() && !options.ranges(0).Overlaps(expected) {
		return false
	}
	// A ROM describes the largest part made from its die, whatever is fitted.
	largest := cmp.Or(boards.ByChipID(uint64(board.ChipID)), board)
	if board.ChipID != 0 && main.ranges(0).Len() > uint64(max(largest.Flash.Size, board.Flash.Size)) ||
		!main.ranges(0).Covers(board.Flash.Range()) {
		return false
	}
	// It may also describe the die's usual pages where an option has doubled them.
	return len(board.Flash.Sectors) == 0 || startsWith(main, board.Flash.Layout()) || startsWith(main, largest.Flash.Layout())
}

func startsWith(main layout, expected []boards.Sector) bool {
	return len(expected) <= len(main.sectors) &&
		slices.EqualFunc(expected, main.sectors[:len(expected)], func(a boards.Sector, b sector) bool { return a.Range == b.Range })
}

// likeliest returns the board itself, or for one that leaves the chip open, the
// first built-in STM32 that has exactly the ROM's layout.
func likeliest(board *boards.Board, main, options layout) *boards.Board {
	if board.Flash.Size == 0 && len(options.sectors) > 0 {
		for _, known := range boards.All() {
			if known.Speaks(boards.USBDFU) && uint64(known.Flash.Size) == main.ranges(0).Len() && fits(known, main, options) {
				return known
			}
		}
	}
	return board
}

func errWrongChip(board *boards.Board, device usb.Info, main, options layout) error {
	var own layout
	for _, s := range board.Flash.Layout() {
		own.sectors = append(own.sectors, sector{Range: s.Range})
	}
	expected, found := fmt.Sprintf("flash at 0x%08X", uint64(board.Flash.Start)), main.describe()
	if len(own.sectors) > 0 {
		expected = own.describe()
	}
	if expected == found {
		expected = fmt.Sprintf("option bytes at 0x%08X", uint64(board.STM32.OptionBytes.Start))
		found = fmt.Sprintf("them at 0x%08X", options.start())
	}
	hint := "check --board and --port; --board dfu takes the layout from the device"
	if guess := likeliest(&boards.Board{}, main, options); guess.Name != "" {
		hint = fmt.Sprintf("the layout is that of %s; %s", guess.Name, hint)
	}
	return problem.Refused("wrong-chip", "%s has %s, but %v has %s", board.Name, expected, device, found).WithHint("%s", hint)
}
