package trace

import (
	"cmp"
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// placed is a field with its addresses worked out.
type placed struct {
	Field
	codec
	home region.Region
	// at is the bytes that the field writes: the first ones of its region.
	at region.Range
	// fixed is the encoded value, unless the field is computed or per unit.
	fixed []byte
	// over is what a computed field reads, in order, without a checksum's own bytes.
	over []region.Range
	// summed is over, with a checksum's own bytes if it reads a constant for them.
	summed []region.Range
}

func (p *placed) isChecksum() bool { return p.computed && p.format != Length }

func (p *placed) readsOwnBytes() bool { return p.Self == OwnAsZero || p.Self == OwnAsFF }

func (r *resolved) addField(field Field) error {
	spec, formatErr := field.Format.spec()
	home, regionErr := r.lookUp(field.Region)
	if formatErr != nil || regionErr != nil {
		return errors.Join(field.fault("format", formatErr), field.fault("region", regionErr))
	}
	if home.Empty() && home.Linked {
		return field.fault("region", emptyRegion(home))
	} else if home.Empty() {
		return nil // the region has been blamed already
	}
	if err := errors.Join(checkKeys(field, spec), checkChecksumKeys(field, spec)); err != nil {
		return err
	}
	if field.CRC != nil {
		spec.crc, spec.size = *field.CRC, field.CRC.size()
	}
	p := &placed{Field: field, codec: newCodec(spec, field.BigEndian, home.Len()), home: home}
	if err := r.measure(p); err != nil {
		return err
	}
	if err := errors.Join(r.checkHome(p), r.gather(p)); err != nil {
		return err
	}
	r.fields = append(r.fields, p)
	return nil
}

// checkKeys refuses a property that the format would pass over in silence.
func checkKeys(field Field, spec formatSpec) error {
	bad := func(key, message, hint string) error {
		return field.fault(key, problem.BadInput("bad-field", message, spec.format).WithHint("%s", hint))
	}
	switch {
	case spec.computed && field.Value != "":
		return bad("value", "%s is computed, and takes no value", `remove "value"`)
	case field.Secret && len(field.UnitNames()) == 0:
		return bad("secret", "only a per-unit value can be secret, and this %s field has none", `use "${unit.NAME}" in its value, or remove "secret"; a package hides nothing that it holds`)
	case spec.computed && len(field.Over) == 0:
		return bad("over", `%s needs "over"`, "name the region, or a list of regions, to compute it from")
	case !spec.computed && len(field.Over) > 0:
		return bad("over", "%s encodes a value, and is not computed over a region", `remove "over", or choose a checksum format`)
	case spec.format != CustomCRC && field.CRC != nil:
		return bad("format", "%s takes no CRC parameters", `use the format "crc" for parameters of your own`)
	case spec.format == CustomCRC && field.CRC == nil:
		return bad("format", `%s needs "width" and "poly"`, `give its parameters, or use a named one such as "crc32"`)
	case field.CRC != nil:
		return field.fault(field.CRC.check())
	}
	return nil
}

// checkChecksumKeys does for the options of checksums what checkKeys does for the rest.
func checkChecksumKeys(field Field, spec formatSpec) error {
	bad := func(key, hint, message string, args ...any) error {
		return field.fault(key, problem.BadInput("bad-field", message, args...).WithHint("%s", hint))
	}
	switch {
	case field.Word != 0 && !spec.format.isSum() && spec.format != Fletcher32:
		return bad("word", "it is for the sums and fletcher32", `%s takes no "word"`, spec.format)
	case field.Negate && !spec.format.isSum():
		return bad("negate", `it is for the sums; a CRC is inverted by "xorout"`, `%s takes no "negate"`, spec.format)
	case !slices.Contains([]int{0, 1, 2, 4}, field.Word) || spec.format == Fletcher32 && field.Word > 2:
		return bad("word", "give the size in bytes: 1, 2 or, for a sum, 4", "a word of %s cannot have %d bytes", spec.format, field.Word)
	case field.Self != "" && (!spec.computed || spec.format == Length):
		return bad("self", `remove "self"`, "%s is no checksum, so it never reads its own bytes", spec.format)
	case !slices.Contains([]OwnBytes{"", SkipOwn, OwnAsZero, OwnAsFF}, field.Self):
		return bad("self", "choose from: skip, zero, ff", `"self" cannot be %q`, field.Self)
	}
	return nil
}

// measure settles which bytes a field writes, and encodes a fixed value.
func (r *resolved) measure(p *placed) error {
	if p.size > p.room {
		return p.fault("region", problem.BadInput("region-too-small", "%s takes %d bytes, but region %q has %d", p.format, p.size, p.home.Name, p.room).
			WithHint("enlarge the region, or choose a smaller format"))
	}
	text, fixed := fixedText(p.Value)
	if p.perUnit = !fixed; p.perUnit || p.computed {
		p.at = region.Span(p.home.Start, cmp.Or(uint64(p.size), p.home.Len()))
		return p.fault("region", hex.CheckSize(p.at.Len()))
	}
	encoded, err := r.encodeFixed(p.codec, text)
	p.fixed, p.at = encoded, region.Span(p.home.Start, uint64(len(encoded)))
	return p.fault("value", err)
}

func (r *resolved) checkHome(p *placed) error {
	switch {
	case r.preserved.Overlaps(p.at):
		return p.fault("region", problem.Refused("data-in-preserved", "it would be written into preserved region %v", r.firstRegion(p.at, isPreserved)).
			WithHint(`move the field, or remove "preserve"; a per-unit field survives a reflash without it`))
	case p.perUnit && r.ignored.Overlaps(p.at):
		return p.fault("region", problem.BadInput("bad-field", "it is filled when flashing, but ignored region %v is never flashed", r.firstRegion(p.at, isIgnored)).
			WithHint(`move the field, or remove "ignore"`))
	}
	return nil
}

// gather looks up the regions that a computed field reads.
func (r *resolved) gather(p *placed) error {
	for _, name := range p.Over {
		one, err := r.lookUp(name)
		if err != nil {
			return p.fault("over", err)
		}
		if slices.ContainsFunc(p.over, one.Overlaps) || slices.ContainsFunc(p.summed, one.Overlaps) {
			return p.fault("over", problem.BadInput("bad-field", "region %v overlaps an earlier one in the list", one).
				WithHint("list each byte once"))
		}
		if !p.isChecksum() {
			p.over = append(p.over, one.Range)
			continue
		}
		if r.preserved.Overlaps(one.Range) {
			return p.fault("over", problem.Refused("checksum-over-preserved", "it covers preserved region %v, which differs from device to device", r.firstRegion(one.Range, isPreserved)).
				WithHint(`list the regions around the preserved one in "over"`))
		}
		around := region.NewSet(one.Range).Subtract(region.NewSet(p.at))
		p.over = append(p.over, around...)
		if p.readsOwnBytes() {
			around = region.Set{one.Range}
		}
		p.summed = append(p.summed, around...)
	}
	return p.fault("over", p.checkCoverage())
}

func (p *placed) checkCoverage() error {
	if !p.isChecksum() {
		return nil
	}
	if len(p.over) == 0 {
		return problem.BadInput("bad-field", "it covers nothing but its own bytes").WithHint("name the region that holds the program")
	}
	word := uint64(p.wordSize())
	for _, part := range p.summed {
		if part.Len()%word != 0 {
			return problem.BadInput("not-whole-words", "%s reads %d-bit words, but %v has %d bytes", p.format, 8*word, part, part.Len()).
				WithHint(`make the length a multiple of %d, as "trim": %[1]d does; gaps are filled`, word)
		}
	}
	return hex.CheckSize(region.NewSet(p.over...).Len())
}
