// Package avrspace decides what the addresses of an AVR program mean. The
// toolchain folds all of a chip's memories into one address space:
//
//	from 0         flash, which is written as it is
//	from 0x810000  EEPROM, which is written at its offset from there
//	from 0x820000  fuses and lock bits, which no bootloader writes
//	from 0x840000  the signature of the chip that the program is for, which nothing writes
//	from 0x850000  the user signature, which no bootloader writes
//	from 0x860000  no memory, so data there is a sign of the wrong board
//
// The package lies below hex and region, so it takes their types as parameters.
package avrspace

// Machine is the processor that an AVR's ELF file names.
const Machine = "avr"

const (
	eepromStart    = 0x810000
	configStart    = 0x820000
	signatureStart = 0x840000
	signatureEnd   = 0x850000
	configEnd      = 0x860000
)

// Range can be assigned to and from a region.Range.
type Range = struct{ Start, End uint64 }

// EEPROM is where the toolchain links EEPROM data.
func EEPROM() Range { return Range{eepromStart, configStart} }

// Signature is where it links the chip's signature, lowest byte first.
func Signature() Range { return Range{signatureStart, signatureEnd} }

// BesideFlash is where it links all memories other than flash.
func BesideFlash() Range { return Range{eepromStart, configEnd} }

// InEEPROM reports whether a linked address is one of the EEPROM's.
func InEEPROM(address uint64) bool { return eepromStart <= address && address < configStart }

// EEPROMOffset counts a linked address from the start of the EEPROM, if it lies there.
func EEPROMOffset(address uint64) (offset uint64, inside bool) {
	if !InEEPROM(address) {
		return 0, false
	}
	return address - eepromStart, true
}

// EEPROMOffsets counts a linked range from the start of the EEPROM, if all of it lies there.
func EEPROMOffsets(linked Range) (offsets Range, inside bool) {
	start, inside := EEPROMOffset(linked.Start)
	if !inside || linked.End <= linked.Start || linked.End > configStart {
		return Range{}, false
	}
	return Range{start, linked.End - eepromStart}, true
}
