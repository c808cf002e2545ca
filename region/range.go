// Package region is the arithmetic of addresses: ranges, sets of ranges, and
// the named regions that give parts of a firmware image their meaning.
package region

import (
	"fmt"
	"math"
)

// Range is the addresses from Start up to, but not including, End.
type Range struct {
	Start, End uint64
}

// Span returns the range of length bytes at start. One that would run past the
// last address ends there, so compare Len where the length is untrusted.
func Span(start, length uint64) Range {
	return Range{start, start + min(length, math.MaxUint64-start)}
}

// Len is the number of addresses in r.
func (r Range) Len() uint64 {
	if r.Empty() {
		return 0
	}
	return r.End - r.Start
}

// Empty reports whether r holds no address.
func (r Range) Empty() bool { return r.End <= r.Start }

// Contains reports whether address lies in r.
func (r Range) Contains(address uint64) bool { return r.Start <= address && address < r.End }

// Covers reports whether every address of other lies in r.
func (r Range) Covers(other Range) bool {
	return other.Empty() || r.Start <= other.Start && other.End <= r.End
}

// Overlaps reports whether r and other share an address.
func (r Range) Overlaps(other Range) bool { return !r.Intersect(other).Empty() }

// Intersect returns the addresses in both, or the zero Range if there are none.
func (r Range) Intersect(other Range) Range {
	if both := (Range{max(r.Start, other.Start), min(r.End, other.End)}); !both.Empty() {
		return both
	}
	return Range{}
}

// Align widens r to whole multiples of size, which must not be zero.
func (r Range) Align(size uint64) Range {
	return Range{r.Start - r.Start%size, Span(r.End, (size-r.End%size)%size).End}
}

// String gives r as "0x08000000..0x08000400", which ParseRange reads back.
func (r Range) String() string { return fmt.Sprintf("0x%08X..0x%08X", r.Start, r.End) }
