package boards

import "github.com/fwpkg/fwpkg/region"

// Memory is the geometry of a flash or an EEPROM.
type Memory struct {
	Start Number `json:"start"`
	Size  Number `json:"size"`
	// Sectors gives the erase units from Start upwards. The list is cut off at
	// Size. Without it the memory is one sector.
	Sectors []SectorRun `json:"sectors,omitempty"`
	// Gap is a stretch in which the chip has no memory, because its second bank starts further up.
	Gap Span `json:"gap,omitzero"`
	// WriteSize is the word to which writes are aligned and padded.
	WriteSize Number `json:"write_size,omitempty"`
	// WriteOnce marks words with ECC, which take one write for each erase.
	WriteOnce bool `json:"write_once,omitempty"`
	// ErasesToZero marks cells that read 00 after an erase, not FF.
	ErasesToZero bool `json:"erases_to_zero,omitempty"`
	// UncertainLayout says that an erase may hit other addresses than Sectors has it.
	UncertainLayout bool `json:"uncertain_layout,omitempty"`
}

// SectorRun is a run of sectors of one size.
type SectorRun struct {
	// Count is zero for a run that fills the rest of the memory.
	Count int    `json:"count,omitempty"`
	Size  Number `json:"size"`
	// First is the number of the run's first sector where the numbers jump.
	First int `json:"first,omitempty"`
}

// Sector is one erase unit, with the number by which the bootloader knows it.
type Sector struct {
	Number int
	region.Range
}

// Range returns the addresses of m.
func (m Memory) Range() region.Range { return region.Span(uint64(m.Start), uint64(m.Size)) }

// Erased returns what a blank cell reads as.
func (m Memory) Erased() byte {
	if m.ErasesToZero {
		return 0x00
	}
	return 0xFF
}

// Layout lists the sectors that lie wholly in m, in address order.
func (m Memory) Layout() []Sector {
	runs := m.Sectors
	if len(runs) == 0 {
		runs = []SectorRun{{Size: m.Size}}
	}
	var sectors []Sector
	address, number := uint64(m.Start), 0
	for _, run := range runs {
		if run.First != 0 {
			number = run.First
		}
		for i := 0; run.Count == 0 || i < run.Count; i++ {
			sector := Sector{number, region.Span(address, uint64(run.Size))}
			if sector.Empty() || sector.End > m.Range().End {
				return sectors
			}
			sectors = append(sectors, sector)
			address, number = sector.End, number+1
		}
	}
	return sectors
}
