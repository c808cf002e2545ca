package deploy

import (
	"cmp"
	"math"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// locator gives a region its range, and its trim if it has one.
type locator func(v *jsondoc.Value) region.Region

func (r *reader) region(v *jsondoc.Value, locate locator) region.Region {
	if !r.object(v, regionKeys) {
		return region.Region{Name: v.Key}
	}
	read := locate(v)
	read.Name, read.Linked = v.Key, linkedName(v) != nil
	if fill := v.Get("fill"); fill != nil {
		read.Fill = new(byte(r.numberUpTo(fill, math.MaxUint8)))
	}
	read.Preserve, read.Ignore = r.flag(v.Get("preserve")), r.flag(v.Get("ignore"))
	return read
}

// linkedName is the "symbol" or "section" of a region, or nil.
func linkedName(v *jsondoc.Value) *jsondoc.Value { return cmp.Or(v.Get("symbol"), v.Get("section")) }

// storedPlace is the locator of a metainfo.json, which has only plain numbers.
func (r *reader) storedPlace(v *jsondoc.Value) region.Region {
	r.exclude(v, "symbol", "section")
	return region.Region{
		Range: r.statedRange(v),
		Trim:  r.numberUpTo(v.Get("trim"), math.MaxUint64), Limit: r.numberUpTo(v.Get("limit"), math.MaxUint64),
	}
}

func (r *reader) statedRange(v *jsondoc.Value) region.Range {
	if v.Get("start") == nil || v.Get("end") == nil && v.Get("length") == nil {
		r.Report(v, problem.BadInput("missing-key", "region %q does not say where it is", v.Key).
			WithHint(`give "start" with "end" or "length", or an ELF "symbol" or "section"`))
	}
	switch start, end, length := r.number(v.Get("start")), r.number(v.Get("end")), r.number(v.Get("length")); {
	case start != nil && length != nil:
		return r.span(v, *start, *length)
	case start == nil || end == nil:
	// Only an empty section makes an empty region, and only a package states its range.
	case *end < *start, *end == *start && v.Get("section") == nil:
		r.Report(v.Get("end"), problem.BadInput("bad-range", "region %q ends at 0x%X, which is not after its start at 0x%X", v.Key, *end, *start).
			WithHint(`"end" is the first address after the region; for a size use "length"`))
	default:
		return region.Range{Start: *start, End: *end}
	}
	return region.Range{}
}

func (r *reader) span(v *jsondoc.Value, start, length uint64) region.Range {
	span := region.Span(start, length)
	if length == 0 || span.Len() != length {
		r.Report(v.Get("length"), problem.BadInput("bad-range", "region %q cannot have a length of %d", v.Key, length).
			WithHint("a region has at least one byte, and ends within 64 bits"))
	}
	return span
}
