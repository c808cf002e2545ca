package hex

import "github.com/fwpkg/fwpkg/internal/avrspace"

// SplitAVR takes apart an image that is known to be for an AVR. EEPROM data,
// which the toolchain links at 0x810000, comes back at offset 0. Fuses, lock
// bits and signatures, from 0x820000 up, come back in config at their own
// addresses. The rest is flash, which keeps the entry point.
func SplitAVR(image *Image) (flash, eeprom, config *Image) {
	linked := avrspace.EEPROM()
	below, inside, above := image.root.cut(linked)
	flash, eeprom = image.Clone(), &Image{root: inside}
	flash.root = below
	_ = eeprom.Shift(-int64(linked.Start)) // cannot fail: nothing lies lower
	return flash, eeprom, &Image{root: above}
}
