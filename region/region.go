package region

// Region is a range with a name and the rules for its bytes. Regions may nest.
type Region struct {
	Name string
	Range
	// Fill, if set, is written into the region's gaps.
	Fill *byte
	// Preserve marks bytes that the device owns, such as calibration.
	Preserve bool
	// Ignore marks data that is never flashed, such as vendor metadata.
	Ignore bool
	// Linked marks a region that is an ELF symbol or section. The program set
	// those bytes aside, so stamping may replace whatever they hold.
	Linked bool
	// Trim, unless it is zero, marks a region that has been cut to end with its
	// data, at a multiple of Trim bytes. The padding up to there is part of the image.
	Trim uint64
	// Limit is the most bytes that a region with Trim could have had.
	Limit uint64
}

// String gives the name and the range.
func (r Region) String() string { return r.Name + " (" + r.Range.String() + ")" }

// Memory names one address space of a chip.
type Memory string

// The memories that an image can be meant for.
const (
	Flash  Memory = "flash"
	EEPROM Memory = "eeprom"
)
