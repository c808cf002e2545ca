package boards

import "slices"

// BankOption is an option bit that changes the layout of the flash.
type BankOption struct {
	// Address is that of the little-endian word that holds Bit. Zero means no option.
	Address Number `json:"address"`
	Bit     int    `json:"bit"`
	// Factory is the bit's value in a new chip.
	Factory int `json:"factory,omitempty"`
	// Set and Clear are the layouts for the bit's two values.
	Set   BankLayout `json:"set"`
	Clear BankLayout `json:"clear"`
}

// BankLayout is what one value of a BankOption makes of the flash.
type BankLayout struct {
	Sectors []SectorRun `json:"sectors"`
	// WriteSize, unless zero, replaces the flash's own.
	WriteSize Number `json:"write_size,omitempty"`
	// SecondBank, unless zero, says that Sectors describes each half of the flash,
	// and is the number of the upper half's first sector.
	SecondBank int `json:"second_bank,omitempty"`
	// SecondBankFrom is the smallest flash that has the second bank.
	SecondBankFrom Number `json:"second_bank_from,omitempty"`
	// OneBank says that the flash is in one piece, without its Gap.
	OneBank bool `json:"one_bank,omitempty"`
}

// Layout returns the layout that the option word selects.
func (o BankOption) Layout(word uint32) BankLayout {
	if word>>o.Bit&1 != 0 {
		return o.Set
	}
	return o.Clear
}

// Apply lays out a flash whose Size is what is fitted.
func (l BankLayout) Apply(flash Memory) Memory {
	flash.Sectors = l.Sectors
	if l.WriteSize != 0 {
		flash.WriteSize = l.WriteSize
	}
	if l.OneBank {
		flash.Gap = Span{}
	}
	if l.SecondBank == 0 || flash.Size < l.SecondBankFrom {
		return flash
	}
	var bank []SectorRun
	for _, sector := range (Memory{Size: flash.Size / 2, Sectors: l.Sectors}).Layout() {
		if last := len(bank) - 1; last >= 0 && bank[last].Size == Number(sector.Len()) {
			bank[last].Count++
		} else {
			bank = append(bank, SectorRun{Count: 1, Size: Number(sector.Len())})
		}
	}
	if len(bank) > 0 {
		flash.Sectors = slices.Concat(bank, bank)
		flash.Sectors[len(bank)].First = l.SecondBank
	}
	return flash
}

func (l BankLayout) yields(flash Memory) bool {
	return slices.Equal(l.Apply(flash).Layout(), flash.Layout())
}

func (o BankOption) yields(flash Memory) bool { return o.Set.yields(flash) || o.Clear.yields(flash) }

// FlashOf returns the flash of another part from the board's die. Its second bank
// may start elsewhere, unless the board has a layout other than the factory's.
func (b *Board) FlashOf(fitted Number) Memory {
	flash, option := b.Flash, b.STM32.BankOption
	flash.Size = fitted
	if die := ByChipID(uint64(b.ChipID)); die != nil && b.STM32.BankGapFrom != 0 {
		if flash.Gap = (Span{}); b.STM32.BankGapFrom <= fitted && fitted < die.Flash.Size {
			flash.Gap = Span{Start: flash.Start + fitted/2, Size: (die.Flash.Size - fitted) / 2}
		}
	}
	factory := option.Clear
	if option.Factory != 0 {
		factory = option.Set
	}
	if factory.SecondBank == 0 || !factory.yields(b.Flash) {
		return flash
	}
	return factory.Apply(flash)
}

func (i *inspection) bankOption(b *Board) {
	option := b.STM32.BankOption
	if option.Address == 0 {
		return
	}
	i.require(option.Address%4 == 0 && option.Address < addressSpace && 0 <= option.Bit && option.Bit < 32, "stm32",
		"the bank_option needs the address of a word, and a bit from 0 to 31")
	i.require(option.Factory == 0 || option.Factory == 1, "stm32", "the factory value of the bank_option is 0 or 1")
	// The option lays out the whole chip, of which a board may use any number of pages.
	whole := b.Flash
	if die := ByChipID(uint64(b.ChipID)); die != nil {
		whole.Size = max(whole.Size, die.Flash.Size)
	}
	for _, layout := range []BankLayout{option.Set, option.Clear} {
		before := len(*i)
		i.require(len(layout.Sectors) > 0, "stm32", `the bank_option needs "sectors" under both "set" and "clear"`)
		// Laying out two banks takes sound runs, so those are checked first.
		if i.memory("stm32", BankLayout{Sectors: layout.Sectors, WriteSize: layout.WriteSize}.Apply(whole)); len(*i) == before {
			i.memory("stm32", layout.Apply(whole))
		}
	}
}
