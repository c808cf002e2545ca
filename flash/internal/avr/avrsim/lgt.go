package avrsim

import (
	"bytes"
	"slices"

	"github.com/fwpkg/fwpkg/region"
)

const (
	lgtLoaderStart = 0x7400
	lgtEraseSize   = 1 << 10
	// lgtWatchdogVector is where the loader keeps the program's reset vector.
	lgtWatchdogVector = 24
	lgtVectorSize     = 4
)

// lgtJump is "jmp 0x7400". The chip has no boot section, so a reset leads into
// the loader only while this is the first instruction.
var lgtJump = []byte{0x0C, 0x94, 0x00, 0x3A}

// lgtFlash is the flash of an LGT8F328P as its loader handles it.
type lgtFlash struct {
	*avrCore
	// erased holds the KiBs that have been erased since the last reset.
	erased region.Set
	// firstPage is the RAM from which reads of the two vectors are answered.
	firstPage [lgtWatchdogVector + lgtVectorSize]byte
}

func newLGTFlash(core *avrCore) *lgtFlash {
	if loader := region.Span(lgtLoaderStart, 1); core.Flash.Covers(loader) && core.Flash.Blank(loader) {
		// The chip is new from the factory. Any byte will do for its loader.
		core.Flash.Set(lgtLoaderStart, []byte{0x11})
		core.Flash.Set(0, lgtJump)
	}
	return &lgtFlash{avrCore: core}
}

// reset reports whether the loader runs.
func (l *lgtFlash) reset(programHasRun bool) bool {
	if l.erased = nil; programHasRun {
		clear(l.firstPage[:])
	}
	return bytes.Equal(l.Flash.Read(region.Span(0, lgtVectorSize)), lgtJump)
}

func (l *lgtFlash) write(address uint64, page []byte) {
	address %= l.Flash.Len()
	if address >= lgtLoaderStart {
		l.Violation("overwrote the bootloader at 0x%04X, which nothing protects", address)
	}
	if unit := region.Span(address, 1).Align(lgtEraseSize); !l.erased.Covers(unit) {
		l.erased = l.erased.Union(region.Set{unit})
		l.Flash.Erase(unit)
		l.Busy(avrPageTime)
	}
	if page = slices.Clone(page); address == 0 {
		copy(l.firstPage[:], page)
		copy(page[lgtWatchdogVector:], page[:lgtVectorSize])
		copy(page, lgtJump)
	}
	l.programPage(address, page)
}

// disguise replaces the two vectors in data that was read from an address.
func (l *lgtFlash) disguise(address uint64, data []byte) {
	for i := range data {
		if at := address + uint64(i); at < lgtVectorSize || region.Span(lgtWatchdogVector, lgtVectorSize).Contains(at) {
			data[i] = l.firstPage[at]
		}
	}
}
