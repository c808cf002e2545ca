package stm32sim

import (
	"slices"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

// Read returns bytes of a memory as the ROM shows them.
func Read(c *simchip.Chip, memory *simchip.Cells, span region.Range) []byte {
	return withBankOption(c, span, memory.Read(span))
}

// withBankOption clears the bank option in the bytes of span, if that is what
// gives the simulated chip its sectors.
func withBankOption(c *simchip.Chip, span region.Range, data []byte) []byte {
	option := c.Board.STM32.BankOption
	at := uint64(option.Address) + uint64(option.Bit/8)
	if option.Address != 0 && span.Contains(at) && slices.Equal(option.Clear.Apply(c.Board.Flash).Layout(), c.Flash.Sectors) {
		data[at-span.Start] &^= 1 << (option.Bit % 8)
	}
	return data
}

// Program writes as the ROM does. An L0 or L1 acknowledges, but drops, what is
// meant for a half page that already holds data.
func Program(c *simchip.Chip, memory *simchip.Cells, address uint64, data []byte) {
	half := uint64(c.Board.STM32.HalfPage)
	if half == 0 || memory != c.Flash {
		memory.Program(address, data)
		return
	}
	for len(data) > 0 {
		part := data[:min(uint64(len(data)), half-address%half)]
		if page := region.Span(address, 1).Align(half).Intersect(memory.Range); memory.Blank(page) {
			memory.Program(address, part)
		} else {
			c.Violation("wrote the half page at 0x%08X twice", page.Start)
		}
		address, data = address+uint64(len(part)), data[len(part):]
	}
}
