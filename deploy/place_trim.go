package deploy

import (
	"slices"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// trimMultiple is 0 for a "trim" that is absent or wrong.
func (p *placer) trimMultiple(v *jsondoc.Value) uint64 {
	const hint = "give the multiple to round the size up to, such as 4; 1 adds no padding"
	stated := v.Get("trim")
	if stated != nil && stated.Kind == jsondoc.Bool {
		p.Report(stated, problem.BadInput("wrong-type", `"trim" must be a number, not %s`, stated.Text).WithHint(hint))
		return 0
	}
	multiple := p.number(stated)
	if multiple == nil {
		return 0
	}
	if *multiple == 0 {
		p.Report(stated, problem.BadInput("bad-number", `"trim" cannot be 0`).WithHint(hint))
	}
	return *multiple
}

// trim ends a region with the input's last byte within room.
func (p *placer) trim(v *jsondoc.Value, room region.Range, multiple uint64) region.Region {
	if p.input == nil {
		p.skipped++
		return region.Region{}
	}
	data := p.input.Intersect(region.NewSet(room))
	size := region.Range{Start: room.Start, End: data.Bounds().End}.Len()
	padded := region.Range{End: size}.Align(multiple).Len()
	switch {
	case size == 0:
		p.Report(v.Get("trim"), problem.BadInput("nothing-to-trim", "region %q ends with its data, but the input has none in %v", v.Key, room).
			WithHint(`check its "start" against 'fwpkg inspect' of the input, or remove "trim"`))
	case padded > room.Len():
		p.Report(v.Get("trim"), problem.Refused("region-overflow", "region %q has %d bytes of data and needs %d with its padding, but its limit is %d", v.Key, size, padded, room.Len()).
			WithHint("make the program smaller, or the limit a multiple of %d", multiple))
	}
	return region.Region{Range: region.Span(room.Start, padded), Trim: multiple, Limit: room.Len()}
}

// alignmentGap is the most that a linker is taken to leave between two parts of one program.
const alignmentGap = 4 << 10

// checkOutgrown refuses an input that goes on past the limit of a trimmed region,
// where the region would leave part of the program out. It takes all regions.
func (p *placer) checkOutgrown(regions []region.Region) {
	for _, one := range regions {
		if one.Trim == 0 {
			continue
		}
		room := region.Span(one.Start, one.Limit)
		if excess := excess(*p.input, room, regions); !excess.Empty() {
			p.Report(p.nodes[one.Name].Get("trim"), problem.Refused("region-overflow", "the program outgrows region %q: its limit is 0x%08X, and the data goes on for %s, to 0x%08X",
				one.Name, room.End, region.FormatSize(excess.End-room.End), excess.End).
				WithHint("make the program smaller or the limit higher; data that is not part of it needs a gap before it and a region of its own"))
		}
	}
}

// excess is the first data past room that belongs with what is in it: a run that
// crosses its end, or data close by that no other region accounts for.
func excess(data region.Set, room region.Range, regions []region.Region) region.Range {
	beyond := data.Subtract(region.Set{{End: room.End}})
	// Only the linker can tell that something else begins just where the program ends.
	handedOver := slices.ContainsFunc(regions, func(other region.Region) bool { return other.Linked && other.Start == room.End })
	if !handedOver && len(beyond) > 0 && data.Covers(region.Range{Start: room.End - 1, End: beyond[0].End}) {
		return beyond[0]
	}
	var others []region.Range
	for _, other := range regions {
		if !other.Overlaps(room) {
			others = append(others, other.Range)
		}
	}
	if stray := beyond.Subtract(region.NewSet(others...)); len(stray) > 0 && stray[0].Start-room.End < alignmentGap {
		return stray[0]
	}
	return region.Range{}
}
