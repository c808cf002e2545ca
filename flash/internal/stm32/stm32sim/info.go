package stm32sim

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

// Info returns part of the system memory: the size register, the unique ID and
// the bank option where the board has them, and zeros around them.
func Info(c *simchip.Chip, span region.Range) []byte {
	info := make([]byte, span.Len())
	place := func(address uint64, value []byte) {
		for i, b := range value {
			if at := address + uint64(i); span.Contains(at) {
				info[at-span.Start] = b
			}
		}
	}
	place(uint64(c.Board.STM32.SizeRegister), binary.LittleEndian.AppendUint16(nil, uint16(c.Board.Flash.Size>>10)))
	id := make([]byte, simchip.UniqueIDSize)
	_, _ = hex.Decode(id, []byte(c.UniqueID())) // an ID that was edited badly ends in zeros
	for i, address := range c.Board.STM32.UniqueID {
		place(uint64(address), id[4*i:][:4])
	}
	if option := c.Board.STM32.BankOption; option.Address != 0 {
		place(uint64(option.Address), binary.LittleEndian.AppendUint32(nil, 1<<option.Bit))
	}
	return withBankOption(c, span, info)
}
