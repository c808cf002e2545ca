// Package avrspace says where the AVR toolchain links each of a chip's memories,
// which it folds into one address space. Flash starts at 0.
package avrspace

const (
	// EEPROM is where the EEPROM's data starts.
	EEPROM = 0x810000
	// Config is where that ends, and fuses, lock bits and signatures start.
	Config = 0x820000
	// End lies above them all.
	End = 0x860000
)
