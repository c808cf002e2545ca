package simchip

import (
	"bytes"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

// Cells is one memory. Every change goes straight to the state file. Callers
// check that a range lies inside, and account for the time.
type Cells struct {
	region.Range
	chip     *Chip
	Geometry boards.Memory
	Sectors  []boards.Sector
	// offset is where the memory starts in the state's content.
	offset uint64
	// spent holds the ECC words that look blank, but have had their one write.
	spent map[uint64]bool
}

func (c *Chip) newCells(index int) *Cells {
	all := memoriesOf(c.Board)
	memory := &Cells{Range: all[index].Range(), chip: c, Geometry: all[index], Sectors: all[index].Layout()}
	for _, earlier := range all[:index] {
		memory.offset += uint64(earlier.Size)
	}
	return memory
}

func (m *Cells) slice(r region.Range) []byte {
	return m.chip.state.content[m.offset+r.Start-m.Start:][:r.Len()]
}

// Read returns a copy of the cells for the host.
func (m *Cells) Read(r region.Range) []byte {
	m.chip.Stats.BytesRead += int(r.Len())
	return slices.Clone(m.slice(r))
}

// Set replaces bytes outright, as a write to an EEPROM does.
func (m *Cells) Set(address uint64, data []byte) {
	m.chip.state.store(m.offset+address-m.Start, data)
}

// Blank reports whether all of r is erased.
func (m *Cells) Blank(r region.Range) bool { return m.isBlank(m.slice(r)) }

func (m *Cells) isBlank(data []byte) bool {
	return bytes.Count(data, []byte{m.Geometry.Erased()}) == len(data)
}

// Erase blanks one sector.
func (m *Cells) Erase(r region.Range) {
	m.chip.Stats.SectorsErased++
	if m.chip.HasFault(FaultWriteProtected) {
		return
	}
	m.Set(r.Start, bytes.Repeat([]byte{m.Geometry.Erased()}, int(r.Len())))
	for word := range m.spent {
		if r.Contains(word) {
			delete(m.spent, word)
		}
	}
}

// Program writes as flash does: bits only leave their erased state, and an ECC
// word that is written twice is ruined.
func (m *Cells) Program(address uint64, data []byte) {
	m.chip.Stats.BytesWritten += len(data)
	if m.chip.HasFault(FaultWriteProtected) {
		return
	}
	r := region.Span(address, uint64(len(data)))
	result := slices.Clone(m.slice(r))
	for i, wanted := range data {
		if m.Geometry.ErasesToZero {
			result[i] |= wanted
		} else {
			result[i] &= wanted
		}
	}
	if !bytes.Equal(result, data) {
		m.chip.Violation("wrote %s without erasing it", r)
	}
	if m.Geometry.WriteOnce {
		m.spendWords(r, result)
	}
	if m == m.chip.Flash {
		m.chip.spoil(address-m.Start, result)
	}
	m.Set(address, result)
}

func (m *Cells) spendWords(r region.Range, result []byte) {
	size := uint64(m.Geometry.WriteSize)
	for start := r.Align(size).Start; start < r.End; start += size {
		word := region.Span(start, size)
		written := result[word.Intersect(r).Start-r.Start:][:word.Intersect(r).Len()]
		switch {
		case m.spent[start] || !m.Blank(word):
			m.chip.Violation("wrote the ECC word at 0x%08X twice", start)
			written[0] ^= 0x5A
		case m.isBlank(written):
			if m.spent == nil {
				m.spent = map[uint64]bool{}
			}
			m.spent[start] = true
		}
	}
}
