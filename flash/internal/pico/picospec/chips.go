package picospec

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
)

// Chip is one of the two chips.
type Chip struct {
	// Board is the name of its built-in board.
	Board string
	// ID is what its ROM holds at MagicAddress: "Mu" and the chip's number.
	ID uint64
	// Loader is the ROM's identity on USB, and Program that of the SDK's serial port.
	Loader, Program boards.USBID
	// Drive is the Board-ID that the ROM's drive gives.
	Drive string
	// Families are those of the UF2 files that are meant for it. With the first, the
	// ROM stores each block at the address that it names.
	Families []uint32
}

// MagicAddress holds a Chip's ID in three bytes, and then the ROM's version.
const MagicAddress = 0x10

const raspberryPi = 0x2E8A

// The chips.
var (
	RP2040 = &Chip{
		Board: "rp2040", ID: 0x01754D, Drive: "RPI-RP2", Families: []uint32{0xE48BFF56},
		Loader: boards.USBID{Vendor: raspberryPi, Product: 0x0003}, Program: boards.USBID{Vendor: raspberryPi, Product: 0x000A},
	}
	RP2350 = &Chip{
		Board: "rp2350", ID: 0x02754D, Drive: "RP2350", Families: []uint32{0xE48BFF57, 0xE48BFF58, 0xE48BFF59, 0xE48BFF5A, 0xE48BFF5B},
		Loader: boards.USBID{Vendor: raspberryPi, Product: 0x000F}, Program: boards.USBID{Vendor: raspberryPi, Product: 0x0009},
	}
	chips = []*Chip{RP2040, RP2350}
)

func (c *Chip) String() string { return strings.ToUpper(c.Board) }

// Find returns the chip for which the condition holds, or nil.
func Find(holds func(*Chip) bool) *Chip {
	if index := slices.IndexFunc(chips, holds); index >= 0 {
		return chips[index]
	}
	return nil
}

// ByID returns the chip with a board's chip ID, or nil.
func ByID(id uint64) *Chip { return Find(func(c *Chip) bool { return c.ID == id }) }

// ParseMagic reads the word at MagicAddress.
func ParseMagic(answer []byte) (chip *Chip, version uint8, err error) {
	word := Word(answer, 0)
	if chip = ByID(uint64(word & 0xFFFFFF)); chip == nil {
		return nil, 0, fmt.Errorf("the ROM's mark is 0x%08X, which is neither an RP2040's nor an RP2350's", word)
	}
	return chip, uint8(word >> 24), nil
}

// Flash is the geometry of a flash of that size.
func Flash(size uint64) boards.Memory {
	return boards.Memory{Start: FlashStart, Size: boards.Number(size), Sectors: []boards.SectorRun{{Size: SectorSize}}, WriteSize: PageSize}
}
