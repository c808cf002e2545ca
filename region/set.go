package region

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"strings"
)

// Set is a set of addresses as ascending ranges that neither touch nor overlap.
// Make one with NewSet; nil is the empty set. No method changes its receiver.
type Set []Range

// NewSet returns the addresses that lie in any of the ranges.
func NewSet(ranges ...Range) Set {
	sorted := slices.Clone(ranges)
	slices.SortFunc(sorted, func(a, b Range) int { return cmp.Compare(a.Start, b.Start) })
	set := Set(sorted[:0])
	for _, r := range sorted {
		switch last := len(set) - 1; {
		case r.Empty():
		case last >= 0 && r.Start <= set[last].End:
			set[last].End = max(set[last].End, r.End)
		default:
			set = append(set, r)
		}
	}
	if len(set) == 0 {
		return nil // the empty set's one spelling
	}
	return set
}

// Len is the number of addresses in s.
func (s Set) Len() uint64 {
	var total uint64
	for _, r := range s {
		total += r.Len()
	}
	return total
}

// Bounds is the smallest range that covers s.
func (s Set) Bounds() Range {
	if len(s) == 0 {
		return Range{}
	}
	return Range{s[0].Start, s[len(s)-1].End}
}

// touching returns the members of s that share an address with r.
func (s Set) touching(r Range) Set {
	if r.Empty() {
		return nil
	}
	first := sort.Search(len(s), func(i int) bool { return s[i].End > r.Start })
	end := sort.Search(len(s), func(i int) bool { return s[i].Start >= r.End })
	return s[first:end]
}

// Overlaps reports whether any address of r is in s.
func (s Set) Overlaps(r Range) bool { return len(s.touching(r)) > 0 }

// Covers reports whether every address of r is in s.
func (s Set) Covers(r Range) bool {
	touching := s.touching(r)
	return r.Empty() || len(touching) == 1 && touching[0].Covers(r)
}

// Union returns the addresses in s or other.
func (s Set) Union(other Set) Set { return NewSet(slices.Concat(s, other)...) }

// Intersect returns the addresses in both s and other.
func (s Set) Intersect(other Set) Set {
	var both Set
	for _, r := range other {
		touching := s.touching(r)
		both = slices.Grow(both, len(touching))
		for _, own := range touching {
			both = append(both, own.Intersect(r))
		}
	}
	return both
}

// Subtract returns the addresses in s that are not in other.
func (s Set) Subtract(other Set) Set {
	// Counting first spares a large set the garbage of growing.
	count := 0
	for range s.without(other) {
		count++
	}
	if count == 0 {
		return nil
	}
	return slices.AppendSeq(make(Set, 0, count), s.without(other))
}

func (s Set) without(other Set) iter.Seq[Range] {
	return func(yield func(Range) bool) {
		for _, r := range s {
			for _, hole := range other.touching(r) {
				if r.Start < hole.Start && !yield(Range{r.Start, hole.Start}) {
					return
				}
				r.Start = hole.End
			}
			if !r.Empty() && !yield(r) {
				return
			}
		}
	}
}

// String lists the ranges, separated by commas.
func (s Set) String() string {
	parts := make([]string, len(s))
	for i, r := range s {
		parts[i] = r.String()
	}
	return strings.Join(parts, ", ")
}
