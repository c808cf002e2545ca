package sim

import (
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

const (
	faultMissedReset = "missed-reset"
	faultStrayWrite  = "stray-write"
	faultCrashed     = "crashed"
)

func avrLoader(protocol boards.Protocol) loader {
	lostReply := Fault{faultLostACK, 1, "write N is carried out, but its reply is lost"}
	overUART := []Fault{
		lostReply,
		{faultLostByte, 100, "byte N from the host is lost"},
		{faultReadGlitch, 1, "a bit of read N is wrong on the wire"},
		{faultMissedReset, 1, "the program is running and prints, and the first N reset pulses do not reach the chip"},
	}
	switch protocol {
	case boards.STK500v1:
		stray := Fault{faultStrayWrite, 1, "the address of write N is garbled, so that it goes to the neighbouring page"}
		return loader{firmware: newSTK500v1, faults: append(overUART, stray)}
	case boards.STK500v2:
		return loader{firmware: newSTK500v2, faults: overUART}
	default:
		return loader{firmware: newCaterina, faults: []Fault{
			lostReply,
			{faultSlowUdev, 300, "the bootloader's port lacks its permissions for N ms"},
			{faultCrashed, 0, "the program is running, and ignores the request to restart"},
		}}
	}
}

// The data sheets' longest times.
const (
	avrPageTime   = 4500 * time.Microsecond // to erase a page, and again to write it
	avrEEPROMTime = 3400 * time.Microsecond // for each byte
)

// avrCore is what a bootloader can do to the chip that it runs on. Addresses
// wrap round, as the hardware's do.
type avrCore struct {
	*uart
	reads int
}

func (a *avrCore) pageSize() uint64 { return a.flash.sectors[0].Len() }

func (a *avrCore) signature() []byte {
	return []byte{byte(a.board.ChipID >> 16), byte(a.board.ChipID >> 8), byte(a.board.ChipID)}
}

func (a *avrCore) hasProgram() bool { return !a.flash.blank(region.Span(a.flash.Start, 2)) }

// pageAt returns the page of an address, unless the lock bits protect it.
func (a *avrCore) pageAt(address uint64) (page region.Range, unlocked bool) {
	address %= a.flash.Len()
	page = region.Span(a.flash.Start+address-address%a.pageSize(), a.pageSize())
	if page.Overlaps(a.board.Bootloader.Range()) {
		a.violation("aimed at the bootloader's page %s", page)
		return page, false
	}
	return page, true
}

func (a *avrCore) erasePage(address uint64) {
	if page, unlocked := a.pageAt(address); unlocked {
		a.flash.erase(page)
	}
	a.busy(avrPageTime)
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
		a.flash.program(page.Start, buffer)
	}
	a.busy(avrPageTime)
}

func (a *avrCore) writeEEPROM(address uint64, data []byte) {
	for i := 0; i < len(data) && !a.eeprom.Empty() && !a.hasFault(faultWriteProtected); i++ {
		a.eeprom.set(a.eeprom.Start+(address+uint64(i))%a.eeprom.Len(), data[i:i+1])
	}
	a.stats.BytesWritten += len(data)
	a.busy(time.Duration(len(data)) * avrEEPROMTime)
}

func (a *avrCore) fetch(memory *cells, address uint64, count int) []byte {
	a.reads++
	data := make([]byte, 0, count)
	for len(data) < count && !memory.Empty() {
		start := memory.Start + (address+uint64(len(data)))%memory.Len()
		data = append(data, memory.read(region.Span(start, uint64(count-len(data))).Intersect(memory.Range))...)
	}
	return data[:count]
}

// glitch applies the fault read-glitch to the data of the last fetch.
func (a *avrCore) glitch(data []byte) {
	if len(data) > 0 && a.faultAt(faultReadGlitch, a.reads) {
		data[0] ^= 1
	}
}

// replyLost reports whether the reply to the last write is to be lost.
func (a *avrCore) replyLost() bool { return a.faultAt(faultLostACK, a.writes) }
