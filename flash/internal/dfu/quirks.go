package dfu

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/region"
)

// quirks are the ways in which a device is known to misdescribe itself.
type quirks struct {
	// poll replaces waiting times that are nonsense.
	poll time.Duration
	// plain marks a device that gives DfuSe's version without speaking it.
	plain bool
	// startsOnDetach marks a bootloader on which a bus reset alone has no effect.
	startsOnDetach bool
	// uploadsLoader is the size of a bootloader that may begin each upload with itself.
	uploadsLoader uint64
	// usualSize is how much flash a plain bootloader takes, unless it was built otherwise.
	usualSize uint64
	// sizeInSerial marks a GD32VF103, whose serial string is its part number.
	sizeInSerial bool
}

func quirksOf(id usb.ID) quirks {
	openmoko := (id.Vendor == 0x1D50 || id.Vendor == 0x1457) && 0x5117 <= id.Product && id.Product <= 0x5126
	openPCD := id.Vendor == 0x16C0 && slices.Contains([]uint16{0x0762, 0x076B, 0x076C}, id.Product)
	switch {
	case openmoko, openPCD:
		return quirks{poll: 5 * time.Millisecond}
	case id == usb.ID{Vendor: 0x1EAF, Product: 0x0003}: // Maple
		return quirks{plain: true}
	case id == usb.ID{Vendor: 0x2341, Product: 0x0369}: // UNO R4 Minima
		return quirks{startsOnDetach: true, uploadsLoader: 16 * kib}
	case id == usb.ID{Vendor: 0x1209, Product: 0xDB42}: // dapboot
		return quirks{usualSize: 8 * kib}
	case id == usb.ID{Vendor: 0x28E9, Product: 0x0189}:
		return quirks{sizeInSerial: true}
	}
	return quirks{}
}

const (
	kib       = 1 << 10
	allAccess = readable | erasable | writable
)

// correctGD32 gives a GD32VF103 its real pages. The serial comes as plain bytes
// such as "3CBJ", whose third is the flash size. Other GD32 chips share the USB ID.
func correctGD32(main *layout, serial []byte) bool {
	if len(serial) != 4 || serial[0] != '3' || serial[3] != 'J' {
		return false
	}
	pages, known := map[byte]int{'4': 16, '6': 32, '8': 64, 'B': 128}[serial[2]]
	if !known {
		pages = 128 // the largest there is
	}
	before := main.sectors
	main.sectors = appendSectors(nil, main.start(), pages, kib, allAccess)
	return !slices.Equal(before, main.sectors)
}

const h7a3Misprint, h7Options = 0x01FF8000, 0x5200201C

// correctedOptions returns where the chip has the option bytes that it lists.
func correctedOptions(options layout) uint64 {
	if options.start() == h7a3Misprint {
		return h7Options
	}
	return options.start()
}

// correctH7A3 mends ROM 9.0 of the STM32H7A3, which claims 256 sectors of 2 KiB
// for 256 of 8 KiB. Only that ROM also drops a digit from its option bytes' address.
func correctH7A3(main *layout, options uint64) bool {
	if options != h7a3Misprint || !slices.Equal(main.sectors, appendSectors(nil, main.start(), 256, 2*kib, allAccess)) {
		return false
	}
	main.sectors = appendSectors(nil, main.start(), 256, 8*kib, allAccess)
	return true
}

// The ROM of the STM32F76x and F77x always describes one bank of 2 MiB. The
// option bit nDBANK splits the flash into two banks with sectors half as large.
const (
	f76xOptions      = 0x1FFF0000
	f76xBankOption   = f76xOptions + 8
	f76xSingleBank   = 1 << 13
	f76xSmallestBank = 512 * kib
)

func f7Bank(sectors []sector, start, size, smallest uint64) []sector {
	sectors = appendSectors(sectors, start, 4, smallest, allAccess)
	sectors = appendSectors(sectors, start+4*smallest, 1, 4*smallest, allAccess)
	return appendSectors(sectors, start+8*smallest, int(size/(8*smallest))-1, 8*smallest, allAccess)
}

// followBankOption returns the real layout of an F76x in dual-bank mode, and
// main itself for anything else. The second bank starts halfway through the
// flash that is fitted, which the ROM does not tell: if fitted is zero, only the
// part that is the same on all of these chips is offered.
func (d *dfuse) followBankOption(ctx context.Context, main, options layout, fitted uint64) (layout, error) {
	if options.start() != f76xOptions || !slices.Equal(main.sectors, f7Bank(nil, main.start(), 2048*kib, 32*kib)) {
		return main, nil
	}
	word, err := d.readAt(ctx, options.alternate, region.Span(f76xBankOption, 4), ignoreProgress)
	if err != nil || binary.LittleEndian.Uint16(word)&f76xSingleBank != 0 {
		return main, err
	}
	start, bank := main.start(), fitted/2
	main.measured = true
	main.sectors = f7Bank(nil, start, max(bank, f76xSmallestBank), 16*kib)
	if bank >= f76xSmallestBank {
		main.sectors = f7Bank(main.sectors, start+bank, bank, 16*kib)
	}
	return main, nil
}
