package flash

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/fwpkg/fwpkg/region"
)

const defaultBlockSize = 256

func (m Memory) wordSize() uint64 { return max(m.WriteSize, 1) }

// blockSize is a whole number of words.
func (m Memory) blockSize() uint64 {
	return max(cmp.Or(m.BlockSize, defaultBlockSize)/m.wordSize(), 1) * m.wordSize()
}

// checkable reports whether there is a way to see what the memory holds.
func (m Memory) checkable() bool { return !m.Unreadable || m.Hash != NoHash }

// strays reports whether changing one sector may harm any other.
func (m Memory) strays() bool {
	return m.UncertainLayout && !m.inPlace() && !m.WritesFromStart && !m.Guarded && m.Unwritable == ""
}

// inPlace reports whether writing leaves the neighbouring words alone.
func (m Memory) inPlace() bool { return m.Erase == EraseNotNeeded || m.Erase == EraseNever }

func (m Memory) isBlank(data []byte) bool { return bytes.Count(data, []byte{m.Erased}) == len(data) }

// firstProgrammed returns the index of the first byte that is not blank, or -1.
func (m Memory) firstProgrammed(data []byte) int {
	return slices.IndexFunc(data, func(b byte) bool { return b != m.Erased })
}

// firstWord is where a chip looks for a program.
func (m Memory) firstWord() region.Range { return region.Span(m.usable().Bounds().Start, 4) }

// usable returns the addresses that are not reserved.
func (m Memory) usable() region.Set {
	usable := region.NewSet(m.Range)
	for _, reserved := range m.Reserved {
		usable = usable.Subtract(region.NewSet(reserved.Range))
	}
	return usable
}

// align widens set to whole units of a size, counted from the memory's start.
func (m Memory) align(set region.Set, size uint64) region.Set {
	units := make([]region.Range, len(set))
	for i, r := range set {
		offsets := region.Range{Start: r.Start - m.Start, End: r.End - m.Start}.Align(size)
		units[i] = region.Span(m.Start+offsets.Start, offsets.Len()).Intersect(m.Range)
	}
	return region.NewSet(units...)
}

// sectorsOf returns the sectors that share an address with set.
func (m Memory) sectorsOf(set region.Set) []Sector {
	all := m.Sectors
	if len(all) == 0 {
		all = []Sector{{Range: m.Range}}
	}
	bounds := set.Bounds()
	var touched []Sector
	for _, sector := range all[sort.Search(len(all), func(i int) bool { return all[i].End > bounds.Start }):] {
		if sector.Start >= bounds.End {
			break
		}
		if set.Overlaps(sector.Range) {
			touched = append(touched, sector)
		}
	}
	return touched
}

// disturbedBy returns all that has to be written anew for the sake of set.
func (m Memory) disturbedBy(set region.Set) region.Set {
	switch {
	case len(set) == 0:
		return nil
	case m.Erase == EraseAllByWrite:
		return m.usable()
	case m.WritesFromStart:
		set = region.Set{{Start: m.Start, End: set.Bounds().End}}
	}
	if m.inPlace() {
		return m.align(set, m.wordSize())
	}
	return rangesOf(m.sectorsOf(set))
}

func rangesOf(sectors []Sector) region.Set {
	ranges := make([]region.Range, len(sectors))
	for i, sector := range sectors {
		ranges[i] = sector.Range
	}
	return region.NewSet(ranges...)
}

// bridge closes the gaps of set that are shorter than limit and lie within bounds.
func bridge(set region.Set, limit uint64, bounds region.Set) region.Set {
	var bridged region.Set
	for _, r := range set {
		if last := len(bridged) - 1; last >= 0 {
			if gap := (region.Range{Start: bridged[last].End, End: r.Start}); gap.Len() < limit && bounds.Covers(gap) {
				bridged[last].End = r.End
				continue
			}
		}
		bridged = append(bridged, r)
	}
	return bridged
}

// differing returns the addresses at which two runs of bytes from start differ.
func differing(start uint64, expected, found []byte) region.Set {
	if bytes.Equal(expected, found) {
		return nil
	}
	var set region.Set
	for i := range expected {
		switch address, last := start+uint64(i), len(set)-1; {
		case i < len(found) && expected[i] == found[i]:
		case last >= 0 && set[last].End == address:
			set[last].End++
		default:
			set = append(set, region.Span(address, 1))
		}
	}
	return set
}

// memoriesIn returns the chip's memories of one address space.
func (c Chip) memoriesIn(space region.Memory) []Memory {
	return slices.DeleteFunc(slices.Clone(c.Memories), func(m Memory) bool { return m.Space != space })
}

// startAddress is where a reset would look for the program.
func (c Chip) startAddress() uint64 { return c.Memories[0].firstWord().Start }
