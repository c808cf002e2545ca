package dfu

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// portrait is all that a DfuSe device says of its chip, as DfuSe has no chip ID.
type portrait struct {
	main layout
	// isROM tells the chip's own bootloader from one in its flash.
	isROM bool
	// options is the address of the option bytes, or zero if none are listed.
	options uint64
}

// likeness is how well a portrait suits a board.
type likeness int

const (
	unlike likeness = iota
	// doubtful is right only if the chip is nothing else that we know.
	doubtful
	alike
)

// mostUnderstated is by how much a bootloader in flash may understate its pages.
// Those that serve a whole family give its smallest.
const mostUnderstated = 4

// fits reports whether the device can be the board.
func (p portrait) fits(board *boards.Board) bool {
	switch p.likeness(board) {
	case alike:
		return true
	case doubtful:
		return !slices.ContainsFunc(p.dies(true), func(die *boards.Board) bool { return die.ChipID != board.ChipID })
	}
	return false
}

func (p portrait) likeness(board *boards.Board) likeness {
	switch {
	case board.Flash.Size == 0 && p.main.start() >= uint64(board.Flash.Start):
		return alike
	case board.Flash.Size == 0:
		return unlike
	case p.isROM:
		return min(p.optionsLike(board), p.flashLike(board))
	}
	// Someone's own bootloader offers part of the flash, in pages of its choice.
	for _, s := range p.main.sectors {
		if s.access&(erasable|writable) == erasable|writable && s.Overlaps(board.Flash.Range()) &&
			(len(board.Flash.Sectors) == 0 || s.Len()*mostUnderstated >= uint64(board.Flash.Sectors[0].Size)) {
			return alike
		}
	}
	return unlike
}

func (p portrait) optionsLike(board *boards.Board) likeness {
	expected, unlisted := board.STM32.OptionBytes.Range(), board.STM32.OptionsUnlisted
	switch {
	case expected.Empty(), p.options == 0 && unlisted, expected.Contains(p.options) && !unlisted:
		return alike
	case expected.Contains(p.options):
		return doubtful // a later ROM may list them
	}
	return unlike
}

// flashLike allows for a ROM that describes the largest part made from its die,
// and for one that describes the flash that is fitted.
func (p portrait) flashLike(board *boards.Board) likeness {
	largest, listed := dieOf(board), p.main.ranges(0)
	// It may describe the die's usual pages where an option has changed them.
	samePages := len(board.Flash.Sectors) == 0 || p.main.agreesWith(board.Flash.Layout()) || p.main.agreesWith(largest.Flash.Layout())
	switch {
	case !samePages, board.ChipID != 0 && listed.Len() > uint64(max(largest.Flash.Size, board.Flash.Size)):
		return unlike
	case listed.Covers(board.Flash.Range()):
		return alike
	case board.ChipID != 0:
		return doubtful
	}
	return unlike
}

// agreesWith compares sectors as far as both lists go.
func (l layout) agreesWith(expected []boards.Sector) bool {
	count := min(len(expected), len(l.sectors))
	return slices.EqualFunc(expected[:count], l.sectors[:count], func(a boards.Sector, b sector) bool { return a.Range == b.Range })
}

// usbROMs has the largest part of each built-in die whose ROM speaks DFU.
var usbROMs = sync.OnceValue(func() []*boards.Board {
	return slices.DeleteFunc(boards.All(), func(board *boards.Board) bool {
		return len(board.USB) == 0 || board.STM32.OptionBytes.Size == 0 || dieOf(board).Name != board.Name
	})
})

func dieOf(board *boards.Board) *boards.Board {
	return cmp.Or(boards.ByChipID(uint64(board.ChipID)), board)
}

// dies returns the built-in chips whose ROM this can be: with exact, only those
// whose largest part it describes.
func (p portrait) dies(exact bool) []*boards.Board {
	if !p.isROM {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(usbROMs()), func(die *boards.Board) bool {
		return p.optionsLike(die) != alike || exact && uint64(die.Flash.Size) != p.main.ranges(0).Len() || p.flashLike(die) == unlike
	})
}

// likeliest returns the board itself, or for one that leaves the chip open, the
// built-in chips that the ROM suits best.
func (p portrait) likeliest(board *boards.Board) []*boards.Board {
	if board.Flash.Size > 0 {
		return []*boards.Board{board}
	}
	if exact := p.dies(true); len(exact) > 0 {
		return exact
	}
	return p.dies(false)
}

func (p portrait) errWrongChip(board *boards.Board, device usb.Info) error {
	var own layout
	for _, s := range board.Flash.Layout() {
		own.sectors = append(own.sectors, sector{Range: s.Range})
	}
	expected, found := fmt.Sprintf("flash at 0x%08X", uint64(board.Flash.Start)), p.main.describe()
	if len(own.sectors) > 0 {
		expected = own.describe()
	}
	if p.isROM && p.optionsLike(board) != alike {
		expected += describeOptions(uint64(board.STM32.OptionBytes.Start), board.STM32.OptionsUnlisted)
		found += describeOptions(p.options, p.options == 0)
	}
	hint := "check --board and --port; --board dfu takes the layout from the device"
	var names []string
	for _, guess := range p.likeliest(&boards.Board{}) {
		names = append(names, guess.Name)
	}
	if len(names) > 0 {
		hint = fmt.Sprintf("the layout is that of %s; %s", strings.Join(names, ", and that of "), hint)
	}
	return problem.Refused("wrong-chip", "%s has %s, but %v has %s", board.Name, expected, device, found).WithHint("%s", hint)
}

func describeOptions(address uint64, unlisted bool) string {
	if unlisted {
		return " and lists no option bytes"
	}
	return fmt.Sprintf(" and option bytes at 0x%08X", address)
}
