package avrsim

import (
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

// The data sheets' longest times.
const (
	avrPageTime   = 4500 * time.Microsecond // to erase a page, and again to write it
	avrEEPROMTime = 3400 * time.Microsecond // for each byte
)

// avrCore is what a bootloader can do to the chip that it runs on. Addresses
// wrap round, as the hardware's do.
type avrCore struct {
	*simchip.UART
	reads int
}

func (a *avrCore) pageSize() uint64 { return a.Flash.Sectors[0].Len() }

func (a *avrCore) signature() []byte {
	return []byte{byte(a.Board.ChipID >> 16), byte(a.Board.ChipID >> 8), byte(a.Board.ChipID)}
}

func (a *avrCore) hasProgram() bool { return !a.Flash.Blank(region.Span(a.Flash.Start, 2)) }

// pageAt returns the page of an address, unless the lock bits protect it.
func (a *avrCore) pageAt(address uint64) (page region.Range, unlocked bool) {
	address %= a.Flash.Len()
	page = region.Span(a.Flash.Start+address-address%a.pageSize(), a.pageSize())
	if page.Overlaps(a.Board.Bootloader.Range()) {
		a.Violation("aimed at the bootloader's page %s", page)
		return page, false
	}
	return page, true
}

func (a *avrCore) erasePage(address uint64) {
	if page, unlocked := a.pageAt(address); unlocked {
		a.Flash.Erase(page)
	}
	a.Busy(avrPageTime)
}

// programPage goes through the chip's page buffer, so data that runs past the
// end of the page comes out at its start.
func (a *avrCore) programPage(address uint64, data []byte) {
	if page, unlocked := a.pageAt(address); unlocked {
		buffer := make([]byte, page.Len())
		for i := range buffer {
			buffer[i] = 0xFF
		}
		for i, b := range data {
			buffer[(address+uint64(i))%page.Len()] = b
		}
		a.Flash.Program(page.Start, buffer)
	}
	a.Busy(avrPageTime)
}

func (a *avrCore) writeEEPROM(address uint64, data []byte) {
	for i := 0; i < len(data) && !a.EEPROM.Empty() && !a.HasFault(simchip.FaultWriteProtected); i++ {
		a.EEPROM.Set(a.EEPROM.Start+(address+uint64(i))%a.EEPROM.Len(), data[i:i+1])
	}
	a.Stats.BytesWritten += len(data)
	a.Busy(time.Duration(len(data)) * avrEEPROMTime)
}

func (a *avrCore) fetch(memory *simchip.Cells, address uint64, count int) []byte {
	a.reads++
	data := make([]byte, 0, count)
	for len(data) < count && !memory.Empty() {
		start := memory.Start + (address+uint64(len(data)))%memory.Len()
		data = append(data, memory.Read(region.Span(start, uint64(count-len(data))).Intersect(memory.Range))...)
	}
	return data[:count]
}

// glitch applies the fault read-glitch to the data of the last fetch.
func (a *avrCore) glitch(data []byte) {
	if len(data) > 0 && a.FaultAt(simchip.FaultReadGlitch, a.reads) {
		data[0] ^= 1
	}
}

// replyLost reports whether the reply to the last write is to be lost.
func (a *avrCore) replyLost() bool { return a.FaultAt(simchip.FaultLostACK, a.Writes) }
