package trace

import (
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/region"
)

func (r *resolved) warnings(data region.Set) []string {
	var warnings []string
	described := r.regionsWhere(func(region.Region) bool { return true })
	if outside := data.Subtract(described); len(outside) > 0 && len(described) > 0 {
		warnings = append(warnings, fmt.Sprintf("%s of data outside every region, at %s", region.FormatSize(outside.Len()), showSet(outside)))
	}
	for _, p := range r.checksums {
		if unflashed := r.ignored.Intersect(region.NewSet(p.over...)); len(unflashed) > 0 && !r.ignored.Covers(p.at) {
			warnings = append(warnings, fmt.Sprintf("field %q covers ignored bytes at %s, so the chip will not match it", p.Name, showSet(unflashed)))
		}
		if p.readsOwnBytes() && !slices.ContainsFunc(p.summed, p.at.Overlaps) {
			warnings = append(warnings, fmt.Sprintf(`field %q lies outside what it covers, so "self" does nothing; list its region in "over" too`, p.Name))
		}
	}
	return warnings
}

// notes takes the data of the image before it was stamped.
func (r *resolved) notes(data region.Set) []string {
	var notes []string
	for _, p := range r.fields {
		notes = append(notes, p.droppedSuffix(), r.shortLength(p, data))
	}
	return slices.DeleteFunc(notes, func(note string) bool { return note == "" })
}

func (p *placed) droppedSuffix() string {
	if p.notation != asVersion || p.perUnit {
		return ""
	}
	version, err := readVersion(p.Value)
	if err != nil || version.Prerelease()+version.Metadata() == "" {
		return ""
	}
	return fmt.Sprintf("field %q stores %s as %s: %s has no room for a suffix", p.Name, version, p.decode(p.fixed), p.format)
}

// shortLength finds a checksum that a bootloader could not repeat from a length over the same regions.
func (r *resolved) shortLength(length *placed, data region.Set) string {
	if length.format != Length {
		return ""
	}
	measured := r.measured(length, data)
	for _, sum := range r.checksums {
		shared := slices.IndexFunc(length.Over, func(name string) bool { return slices.Contains(sum.Over, name) && r.regions[name].End > measured.End })
		if shared < 0 {
			continue
		}
		// Leaving out its own bytes at the region's end is what a bootloader expects.
		if beyond := region.NewSet(sum.over...).Intersect(region.NewSet(r.regions[length.Over[shared]].Range)); beyond.Bounds().End > measured.End {
			return fmt.Sprintf(`field %q ends with the data at 0x%08X, but field %q covers region %q up to 0x%08X; if they must agree, give the region "trim"`,
				length.Name, measured.End, sum.Name, length.Over[shared], beyond.Bounds().End)
		}
	}
	return ""
}
