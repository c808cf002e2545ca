package trace

import (
	"cmp"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// padding is where gaps take one value, and the entry that asks for it.
type padding struct {
	where region.Set
	value byte
	fault func(error) error
}

// paddings says what goes into gaps: the fill of the smallest region around
// them, else FF under a checksum and at the end of a trimmed region. No two of
// them share an address.
func (r *resolved) paddings() []padding {
	filled := slices.DeleteFunc(slices.Clone(r.Regions), func(one region.Region) bool { return one.Fill == nil })
	slices.SortFunc(filled, func(a, b region.Region) int {
		return cmp.Or(cmp.Compare(a.Len(), b.Len()), cmp.Compare(a.Name, b.Name))
	})
	var paddings []padding
	taken := r.preserved
	add := func(where region.Set, value byte, fault func(error) error) {
		paddings = append(paddings, padding{where.Subtract(taken), value, fault})
		taken = taken.Union(where)
	}
	for _, one := range filled {
		add(region.NewSet(one.Range), *one.Fill, func(err error) error { return regionFault(one, "fill", err) })
	}
	for _, p := range r.checksums {
		add(region.NewSet(p.over...), hex.Erased, func(err error) error { return p.fault("over", err) })
	}
	for _, one := range r.Regions {
		if one.Trim > 0 {
			lastBlock := region.Range{Start: one.End - min(one.Trim, one.Len()), End: one.End}
			add(region.NewSet(lastBlock), hex.Erased, func(err error) error { return regionFault(one, "trim", err) })
		}
	}
	return paddings
}

// pad writes the gaps into the image, so that the chip holds what the checksums saw.
func (r *resolved) pad(image *hex.Image) error {
	for _, one := range r.paddings() {
		for _, part := range one.where {
			if err := image.Fill(part, one.value); err != nil {
				return one.fault(err)
			}
		}
	}
	return nil
}

// Padding finds the bytes of a stamped image that are only filler: in the
// regions that get their gaps filled, each run of the fill value that reaches
// the end of a region or the start of a field, or is too long to be code.
// Stamping does not record its gaps, so this is an estimate, made for display.
func (l Layout) Padding(image *hex.Image) region.Set {
	const longRun = 256
	r, _ := l.resolve()
	fields := rangesOf(r.fields)
	var found []region.Range
	for _, one := range r.paddings() {
		for _, part := range one.where.Subtract(fields) {
			for _, run := range runsOf(one.value, image, part, longRun) {
				if run.Len() >= longRun || run.End == part.End {
					found = append(found, run)
				}
			}
		}
	}
	return region.NewSet(found...)
}

// runsOf lists the runs of value in part that have at least the given length,
// and the last run if the data ends with one.
func runsOf(value byte, image *hex.Image, part region.Range, least uint64) []region.Range {
	var runs []region.Range
	var run region.Range
	for chunk := range image.Chunks(part) {
		for i, b := range chunk.Data {
			if b != value {
				continue
			}
			address := chunk.Address + uint64(i)
			if address != run.End {
				if run.Len() >= least {
					runs = append(runs, run)
				}
				run.Start = address
			}
			run.End = address + 1
		}
	}
	return append(runs, run)
}

func rangesOf(fields []*placed) region.Set {
	ranges := make([]region.Range, len(fields))
	for i, p := range fields {
		ranges[i] = p.at
	}
	return region.NewSet(ranges...)
}
