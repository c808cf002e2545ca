package espimage

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// SettingsAt is the place of the Settings in an image.
const SettingsAt = 2

// Settings tell the ROM and the bootloader how to read the flash: the mode, and
// then the size and the frequency in half a byte each.
type Settings [2]byte

// Setting is one of the three, by esptool's name.
type Setting string

// The settings.
const (
	FlashMode      Setting = "flash_mode"
	FlashSize      Setting = "flash_size"
	FlashFrequency Setting = "flash_freq"
)

// coding says where a setting lies, and what esptool's words for it stand for.
type coding struct {
	index int
	mask  byte
	codes map[string]byte
}

func (s Setting) coding(chip Chip) coding {
	switch s {
	case FlashMode:
		return coding{0, 0xFF, map[string]byte{"qio": 0, "qout": 1, "dio": 2, "dout": 3}}
	case FlashSize:
		return coding{1, 0xF0, map[string]byte{"1MB": 0, "2MB": 0x10, "4MB": 0x20, "8MB": 0x30, "16MB": 0x40, "32MB": 0x50, "64MB": 0x60, "128MB": 0x70}}
	default:
		return coding{1, 0x0F, chip.frequencies()}
	}
}

// frequencies differ, since the header holds a divider of the chip's own clock.
func (c Chip) frequencies() map[string]byte {
	switch c {
	case esp32C2:
		return map[string]byte{"60m": 0xF, "30m": 0, "20m": 1, "15m": 2}
	case ESP32H2:
		return map[string]byte{"48m": 0xF, "24m": 0, "16m": 1, "12m": 2}
	case ESP32C6: // its ROM cannot start undivided
		return map[string]byte{"80m": 0, "40m": 0, "20m": 2}
	default:
		return map[string]byte{"80m": 0xF, "40m": 0, "26m": 1, "20m": 2}
	}
}

// Choices are the words that [Settings.Set] takes.
func (s Setting) Choices(chip Chip) []string { return slices.Sorted(maps.Keys(s.coding(chip).codes)) }

// Set changes one setting, if the chip has such a choice.
func (s *Settings) Set(chip Chip, setting Setting, word string) (known bool) {
	coding := setting.coding(chip)
	code, known := coding.codes[word]
	if known {
		s[coding.index] = s[coding.index]&^coding.mask | code
	}
	return known
}

// Describe gives all three in esptool's words, such as "dio, 4MB, 80m".
func (s Settings) Describe(chip Chip) string {
	var all []string
	for _, setting := range []Setting{FlashMode, FlashSize, FlashFrequency} {
		coding := setting.coding(chip)
		code := s[coding.index] & coding.mask
		words := slices.DeleteFunc(setting.Choices(chip), func(word string) bool { return coding.codes[word] != code })
		if len(words) == 0 {
			words = []string{fmt.Sprintf("%s 0x%02X", setting, code)}
		}
		all = append(all, strings.Join(words, " or "))
	}
	return strings.Join(all, ", ")
}

// Capacity is the size of the flash in bytes.
func (s Settings) Capacity() uint64 { return 1 << 20 << (s[1] >> 4) }
