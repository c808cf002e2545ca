package avrspace

// Image is what this package needs of a *hex.Image, whose ranges are of type R.
type Image[I any, R ~Range] interface {
	Clone() I
	Size() uint64
	Crop(R)
	Remove(R)
}

// Contents is an AVR program, sorted by what can be done with its data.
type Contents[I Image[I, R], R ~Range] struct {
	Flash I
	// EEPROM is counted from that memory's start.
	EEPROM I
	// Unwritable is all that lies above the EEPROM, at its linked addresses.
	Unwritable I
}

// Sort takes over the results of hex.SplitAVR.
func Sort[I Image[I, R], R ~Range](flash, eeprom, above I) Contents[I, R] {
	return Contents[I, R]{flash, eeprom, above}
}

// Exempt takes out what lies beside flash in these ranges of linked addresses.
// A layout has a rule of its own for them, such as "ignore", which comes first.
func (c Contents[I, R]) Exempt(linked []R) {
	for _, r := range linked {
		c.Unwritable.Remove(r)
		overlap := Range{max(Range(r).Start, eepromStart), min(Range(r).End, configStart)}
		if offsets, inside := EEPROMOffsets(overlap); inside {
			c.EEPROM.Remove(R(offsets))
		}
	}
}

// Config is the fuses, lock bits and signatures among what is unwritable.
func (c Contents[I, R]) Config() I {
	config := c.Unwritable.Clone()
	config.Crop(R(Range{configStart, configEnd}))
	return config
}

// HasStrayData reports whether anything lies above all of an AVR's memories.
func (c Contents[I, R]) HasStrayData() bool { return c.Unwritable.Size() > c.Config().Size() }

// ForFlash gives what a file puts into flash. Stray data stays, for flashing to refuse.
func (c Contents[I, R]) ForFlash(whole I) I {
	flash := whole.Clone()
	flash.Remove(R(BesideFlash()))
	return flash
}

// ForEEPROM gives what a file that is named for the EEPROM puts there. One that
// neither was linked for an AVR nor has data at the linked addresses beside flash
// counts from 0 already, as an .eep file does, so it goes there whole.
func (c Contents[I, R]) ForEEPROM(whole I, machine string) I {
	if machine == Machine || c.EEPROM.Size() > 0 || c.Config().Size() > 0 {
		return c.EEPROM
	}
	return whole
}
