package stm32

import (
	"context"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// settleLayout lays out the fitted flash by the bank option, where the ROM shows
// that. Otherwise only the layout of a built-in die counts as certain.
func (d *device) settleLayout(ctx context.Context, chip *flash.Chip, fitted *boards.Board) error {
	stated := fitted.Flash.Layout()
	if option := fitted.STM32.BankOption; option.Address != 0 {
		word, err := d.readSystem(ctx, region.Span(uint64(option.Address), 4))
		if word == nil {
			chip.Notes = append(chip.Notes, "the bootloader does not reveal the bank option, so the sectors of "+fitted.Name+" are assumed")
			return err
		}
		// Where the ROM hides the size, the board's may be that of a part less some pages.
		whole := fitted.Flash
		if die := boards.ByChipID(chip.ID); die != nil && whole.Size < die.Flash.Size {
			whole.Size = min(1<<bits.Len64(uint64(whole.Size-1)), die.Flash.Size)
		}
		whole = option.Layout(binary.LittleEndian.Uint32(word)).Apply(whole)
		whole.Size = fitted.Flash.Size
		fitted.Flash = whole
		fitted.STM32.BankOption = boards.BankOption{}
		if !slices.Equal(stated, fitted.Flash.Layout()) {
			chip.Notes = append(chip.Notes, "the bank option gives this chip other sectors than "+fitted.Name+" has, and is followed")
		}
		return nil
	}
	var known []boards.Sector
	if die := boards.ByChipID(chip.ID); die != nil {
		known = die.Flash.Layout()
	}
	if len(stated) > len(known) || !slices.Equal(stated, known[:len(stated)]) {
		fitted.Flash.UncertainLayout = true
	}
	return nil
}
