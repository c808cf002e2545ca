package sim

import (
	"bytes"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

// cells is one memory. Every change goes straight to the state file. Callers
// check that a range lies inside, and account for the time.
type cells struct {
	region.Range
	chip     *Chip
	geometry boards.Memory
	sectors  []boards.Sector
	// offset is where the memory starts in the state's content.
	offset uint64
	// spent holds the ECC words that look blank, but have had their one write.
	spent map[uint64]bool
}

func (c *Chip) newCells(index int) *cells {
	all := memoriesOf(c.board)
	memory := &cells{Range: all[index].Range(), chip: c, geometry: all[index], sectors: all[index].Layout()}
	for _, earlier := range all[:index] {
		memory.offset += uint64(earlier.Size)
	}
	return memory
}

func (m *cells) slice(r region.Range) []byte {
	return m.chip.state.content[m.offset+r.Start-m.Start:][:r.Len()]
}

// read returns a copy of the cells for the host.
func (m *cells) read(r region.Range) []byte {
	m.chip.stats.BytesRead += int(r.Len())
	return slices.Clone(m.slice(r))
}

// set replaces bytes outright, as a write to an EEPROM does.
func (m *cells) set(address uint64, data []byte) {
	m.chip.state.store(m.offset+address-m.Start, data)
}

func (m *cells) blank(r region.Range) bool { return m.isBlank(m.slice(r)) }

func (m *cells) isBlank(data []byte) bool {
	return bytes.Count(data, []byte{m.geometry.Erased()}) == len(data)
}

// erase blanks one sector.
func (m *cells) erase(r region.Range) {
	m.chip.stats.SectorsErased++
	if m.chip.hasFault(faultWriteProtected) {
		return
	}
	m.set(r.Start, bytes.Repeat([]byte{m.geometry.Erased()}, int(r.Len())))
	for word := range m.spent {
		if r.Contains(word) {
			delete(m.spent, word)
		}
	}
}

// program writes as flash does: bits only leave their erased state, and an ECC
// word that is written twice is ruined.
func (m *cells) program(address uint64, data []byte) {
	m.chip.stats.BytesWritten += len(data)
	if m.chip.hasFault(faultWriteProtected) {
		return
	}
	r := region.Span(address, uint64(len(data)))
	result := slices.Clone(m.slice(r))
	for i, wanted := range data {
		if m.geometry.ErasesToZero {
			result[i] |= wanted
		} else {
			result[i] &= wanted
		}
	}
	if !bytes.Equal(result, data) {
		m.chip.violation("wrote %s without erasing it", r)
	}
	if m.geometry.WriteOnce {
		m.spendWords(r, result)
	}
	if m == m.chip.flash {
		m.chip.spoil(address-m.Start, result)
	}
	m.set(address, result)
}

func (m *cells) spendWords(r region.Range, result []byte) {
	size := uint64(m.geometry.WriteSize)
	for start := r.Align(size).Start; start < r.End; start += size {
		word := region.Span(start, size)
		written := result[word.Intersect(r).Start-r.Start:][:word.Intersect(r).Len()]
		switch {
		case m.spent[start] || !m.blank(word):
			m.chip.violation("wrote the ECC word at 0x%08X twice", start)
			written[0] ^= 0x5A
		case m.isBlank(written):
			if m.spent == nil {
				m.spent = map[uint64]bool{}
			}
			m.spent[start] = true
		}
	}
}
