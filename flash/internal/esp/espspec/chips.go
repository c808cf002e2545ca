package espspec

import (
	"slices"

	"github.com/fwpkg/fwpkg/internal/espimage"
)

// MagicAddress is a word of the ROM that differs from chip to chip.
const MagicAddress = 0x40001000

// Part is where one kind of chip has its registers.
type Part struct {
	Chip espimage.Chip
	// Magics are the values at MagicAddress. The first is the chip ID of its board.
	Magics []uint32
	// MAC is the word with the address's last four bytes. The next has the first two.
	MAC uint32
	// Encryption has an odd number of bits set while the flash is encrypted, and
	// SecureBoot any while the ROM checks the bootloader's signature.
	Encryption, SecureBoot Field
	// Major and Minor make up the revision, each from its lowest field up.
	Major, Minor []Field
	SPI          SPI
	Watchdogs    Watchdogs
}

// Field is some bits of a register.
type Field struct {
	Address      uint32
	Shift, Width int
}

// Of picks the field out of its register's value.
func (f Field) Of(word uint32) uint32 { return word >> f.Shift & (1<<f.Width - 1) }

// SPI has the registers through which a command of one's own is sent to the flash.
type SPI struct{ Command, User, User2, InputBits, Data uint32 }

// The values that make the SPI controller ask the flash for its JEDEC ID.
const (
	SPIUserRead  = 0x90000000
	SPIUser2ID   = 0x7000009F
	SPIInputBits = 24 - 1
	SPIStart     = 1 << 18
)

// Watchdogs has the registers of the RTC watchdog and the super watchdog. Each
// has a lock that opens to a key.
type Watchdogs struct {
	Config, Lock uint32
	// Restarts says that the RTC watchdog is a safe way to restart this chip.
	Restarts                                   bool
	SuperConfig, SuperLock, SuperKey, AutoFeed uint32
	// ForcedDownload, if set, has a bit 0 that keeps the chip in its loader.
	ForcedDownload uint32
}

// The values that open the RTC watchdog's lock, and make it restart the chip soon.
const (
	WatchdogKey     = 0x50D83AA1
	WatchdogTicks   = 2000
	WatchdogRestart = 0xD0000102
)

const (
	efuseESP32 = 0x3FF5A000
	efuseS2    = 0x3F41A000
	efuseS3    = 0x60007000
	efuseC3    = 0x60008800
	efuseC6    = 0x600B0800
)

// Fields of the first ESP32 alone.
var (
	// CrystalCycles and OscillatorRate are what its ROM estimates the crystal from.
	CrystalCycles  = Field{0x3FF5F06C, 7, 25}
	OscillatorRate = Field{efuseESP32 + 0x10, 0, 8}
	// FlashPins are CLK, Q, D, CS and HD of a chip with the flash in its package.
	FlashPins = []Field{{efuseESP32 + 0x14, 0, 5}, {efuseESP32 + 0x14, 5, 5}, {efuseESP32 + 0x14, 10, 5}, {efuseESP32 + 0x14, 15, 5}, {efuseESP32 + 0x0C, 4, 5}}
)

// BlockVersion is 1.1, which reads as 0b01001, on the first ESP32-S3s. Their
// major revision's bits mean something else.
var BlockVersion = []Field{{efuseS3 + 0x50, 24, 3}, {efuseS3 + 0x6C, 0, 2}}

var parts = []Part{
	{
		Chip: espimage.ESP32, Magics: []uint32{0x00F01D83}, MAC: efuseESP32 + 4,
		Encryption: Field{efuseESP32, 20, 7}, SecureBoot: Field{efuseESP32 + 0x18, 4, 2},
		// Each major revision sets one more of these bits.
		Major: []Field{{efuseESP32 + 0x0C, 15, 1}, {efuseESP32 + 0x14, 20, 1}, {0x3FF6607C, 31, 1}},
		Minor: []Field{{efuseESP32 + 0x14, 24, 2}},
		SPI:   SPI{0x3FF42000, 0x3FF4201C, 0x3FF42024, 0x3FF4202C, 0x3FF42080},
	},
	later(efuseS2, 0x3F402000, Part{
		Chip: espimage.ESP32S2, Magics: []uint32{0x000007C6},
		Major: []Field{{efuseS2 + 0x50, 18, 2}}, Minor: []Field{{efuseS2 + 0x54, 4, 3}, {efuseS2 + 0x50, 20, 1}},
		Watchdogs: Watchdogs{Config: 0x3F408094, Lock: 0x3F4080AC, Restarts: true},
	}),
	later(efuseS3, 0x60002000, Part{
		Chip: espimage.ESP32S3, Magics: []uint32{0x00000009},
		Major: []Field{{efuseS3 + 0x58, 24, 2}}, Minor: []Field{{efuseS3 + 0x50, 18, 3}, {efuseS3 + 0x58, 23, 1}},
		Watchdogs: Watchdogs{
			Config: 0x60008098, Lock: 0x600080B0, Restarts: true, ForcedDownload: 0x6000812C,
			SuperConfig: 0x600080B4, SuperLock: 0x600080B8, SuperKey: 0x8F1D312A, AutoFeed: 1 << 31,
		},
	}),
	later(efuseC3, 0x60002000, Part{
		Chip: espimage.ESP32C3, Magics: []uint32{0x1B31506F, 0x6921506F, 0x4361606F, 0x4881606F},
		Major: []Field{{efuseC3 + 0x58, 24, 2}}, Minor: []Field{{efuseC3 + 0x50, 18, 3}, {efuseC3 + 0x58, 23, 1}},
		Watchdogs: Watchdogs{
			Config: 0x60008090, Lock: 0x600080A8, Restarts: true,
			SuperConfig: 0x600080AC, SuperLock: 0x600080B0, SuperKey: 0x8F1D312A, AutoFeed: 1 << 31,
		},
	}),
	later(efuseC6, 0x60003000, Part{
		Chip: espimage.ESP32C6, Magics: []uint32{0x2CE0806F},
		Major: []Field{{efuseC6 + 0x50, 22, 2}}, Minor: []Field{{efuseC6 + 0x50, 18, 4}},
		Watchdogs: Watchdogs{Config: 0x600B1C00, Lock: 0x600B1C18, SuperConfig: 0x600B1C1C, SuperLock: 0x600B1C20, SuperKey: WatchdogKey, AutoFeed: 1 << 18},
	}),
	later(efuseC6, 0x60003000, Part{
		Chip: espimage.ESP32H2, Magics: []uint32{0xD7B73E80},
		Major: []Field{{efuseC6 + 0x50, 21, 2}}, Minor: []Field{{efuseC6 + 0x50, 18, 3}},
		Watchdogs: Watchdogs{Config: 0x600B1C00, Lock: 0x600B1C1C, SuperConfig: 0x600B1C20, SuperLock: 0x600B1C24, SuperKey: WatchdogKey, AutoFeed: 1 << 18},
	}),
}

// later adds what all chips after the first ESP32 have in the same places.
func later(efuse, spi uint32, part Part) Part {
	part.MAC, part.Encryption, part.SecureBoot = efuse+0x44, Field{efuse + 0x34, 18, 3}, Field{efuse + 0x38, 20, 1}
	part.SPI = SPI{spi, spi + 0x18, spi + 0x20, spi + 0x28, spi + 0x58}
	return part
}

// ByChip finds the part that SecurityInfo names.
func ByChip(chip espimage.Chip) (Part, bool) {
	return find(func(p Part) bool { return p.Chip == chip })
}

// ByMagic finds the part with a value at MagicAddress.
func ByMagic(magic uint32) (Part, bool) {
	return find(func(p Part) bool { return slices.Contains(p.Magics, magic) })
}

func find(is func(Part) bool) (Part, bool) {
	if index := slices.IndexFunc(parts, is); index >= 0 {
		return parts[index], true
	}
	return Part{}, false
}

// IsFirst reports the first ESP32, whose ROM differs from all the later ones.
func (p Part) IsFirst() bool { return p.Chip == espimage.ESP32 }
