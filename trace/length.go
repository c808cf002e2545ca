package trace

import (
	"bytes"
	"math"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// values is the bytes of the fields that are not computed, open ones included.
func (r *resolved) values() region.Set {
	return r.fieldsWhere(func(p *placed) bool { return !p.computed })
}

func (r *resolved) fieldsWhere(wanted func(*placed) bool) region.Set {
	var fields []*placed
	for _, p := range r.fields {
		if wanted(p) {
			fields = append(fields, p)
		}
	}
	return rangesOf(fields)
}

// leastEnd is where a length must reach whatever the data is. If it covers the
// end of a trimmed region, the padding counts, and so do the fields that follow.
func (r *resolved) leastEnd(over region.Set) (end uint64) {
	for _, one := range r.Regions {
		if one.Trim > 0 && over.Covers(region.Span(one.End-1, 1)) {
			end = max(end, one.End, rangesOf(r.fields).Intersect(over).Bounds().End)
		}
	}
	return end
}

// measured runs to the last byte of a value or of data, which holds no padding yet.
func (r *resolved) measured(p *placed, data region.Set) region.Range {
	over := region.NewSet(p.over...)
	end := data.Union(r.values()).Intersect(over).Bounds().End
	return region.Range{Start: over.Bounds().Start, End: max(end, r.leastEnd(over))}
}

func (r *resolved) length(p *placed, data region.Set) ([]byte, error) {
	length := r.measured(p, data).Len()
	if length > math.MaxUint32 {
		return nil, p.fault("over", problem.BadInput("value-too-large", "a length of %d does not fit in %d bytes", length, p.size).
			WithHint("measure a smaller region"))
	}
	return p.number(length, p.size), nil
}

// verifyLength cannot measure again, because filled gaps now look like data.
// It proves that the stored length ends on data and has only filler after it.
func (r *resolved) verifyLength(p *placed, image *hex.Image, data region.Set) error {
	over := region.NewSet(p.over...)
	length := p.value(image.Read(p.at, hex.Erased))
	measured := region.Span(over.Bounds().Start, length)
	wrong := func(why string, address uint64) error {
		return p.fault("", problem.Refused("field-mismatch", "the stored length %d ends at 0x%08X, but %s 0x%08X", length, measured.End, why, address).
			WithHint(restampHint))
	}
	if least := r.leastEnd(over); measured.End < least {
		return wrong("the trimmed region and its fields end at", least)
	}
	content := data.Union(r.values()).Intersect(over)
	if length > 0 && !content.Covers(region.Span(measured.End-1, 1)) {
		return wrong("there is no data at", measured.End-1)
	}
	computed := r.fieldsWhere(func(p *placed) bool { return p.computed })
	beyond := content.Subtract(region.NewSet(measured)).Subtract(computed)
	for _, one := range r.paddings() {
		for _, part := range beyond.Intersect(one.where).Subtract(r.values()) {
			if holdsOnly(one.value, image, part) {
				beyond = beyond.Subtract(region.NewSet(part))
			}
		}
	}
	if len(beyond) > 0 {
		return wrong("there is more data before", beyond.Bounds().End)
	}
	return nil
}

// holdsOnly reports whether all the data in at is value.
func holdsOnly(value byte, image *hex.Image, at region.Range) bool {
	for chunk := range image.Chunks(at) {
		if bytes.Count(chunk.Data, []byte{value}) != len(chunk.Data) {
			return false
		}
	}
	return true
}
