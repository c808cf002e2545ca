package deploy

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// artifact reads what an artifact says of itself: all but its image and layout.
func (r *reader) artifact(v *jsondoc.Value, defaultBoard string) Artifact {
	artifact := Artifact{
		File:   r.filled(r.Require(v, "file")),
		Memory: region.Memory(r.choice(v.Get("memory"), string(region.Flash), string(region.EEPROM))),
		Target: cmp.Or(r.checked(v.Get("target"), naming.CheckTarget), MainTarget),
		Board:  cmp.Or(r.filled(v.Get("board")), defaultBoard),
	}
	if v.Get("format") == nil && artifact.File != "" {
		r.checked(v.Get("file"), func(name string) (err error) {
			artifact.Format, err = artifactFormatFor(name)
			return err
		})
	}
	r.checked(v.Get("format"), func(name string) (err error) {
		artifact.Format, err = hex.ParseFormat(name)
		return err
	})
	if artifact.Format == hex.ELF && artifact.Memory == region.EEPROM {
		r.Report(v.Get("memory"), problem.BadInput("conflicting-keys", "an ELF artifact holds the program, so it cannot be for the eeprom").
			WithHint("name this artifact's file like app.eep"))
	}
	return artifact
}

// artifactFormatFor also knows ELF, which only an artifact can be written as.
func artifactFormatFor(name string) (hex.Format, error) {
	if format, _ := hex.ParseFormat(extensionOf(name)); format == hex.ELF {
		return format, nil
	}
	return hex.FormatFor(name)
}

// suffixID is the device that an artifact's DFU suffix is to name, or nil.
func (r *reader) suffixID(v *jsondoc.Value, format hex.Format) (named *hex.USBID) {
	const anyRelease = 0xFFFF
	r.checked(v, func(text string) error {
		var id boards.USBID
		if err := id.UnmarshalText([]byte(text)); err != nil {
			return err
		}
		if format != "" && format != hex.DFU && format != hex.DfuSe {
			return problem.BadInput("conflicting-keys", `"usb" goes into a DFU suffix, which %s does not have`, format.Title()).
				WithHint(`end "file" in .dfu (DfuSe) or .dfu.bin (suffixed DFU), or remove "usb"`)
		}
		v.Text, named = id.String(), &hex.USBID{Vendor: id.Vendor, Product: id.Product, Release: anyRelease}
		return nil
	})
	return named
}

// errReported stands for a problem that is reported at another value.
var errReported = errors.New("reported elsewhere")

// linker looks up an ELF symbol or section. It gives errReported if the input was unreadable.
type linker func(kind, name string, ignored bool) (region.Range, error)

// layout reads an artifact's regions, fields and validations. An entry with a
// problem is left out, and so is any that refers to it, so that checking the
// rest gives no second message for one mistake.
func (r *reader) layout(v *jsondoc.Value, locate locator) (layout trace.Layout) {
	r.exclude(v, "validation", "verification")
	if alias := v.Get("verification"); alias != nil && v.Get("validation") == nil {
		v.Delete("validation")
		alias.Key = "validation"
	}
	broken := map[string]bool{}
	for _, member := range r.children(v.Get("regions"), jsondoc.Object) {
		before := r.faults()
		if read := r.region(member, locate); r.faults() == before {
			layout.Regions = append(layout.Regions, read)
		} else {
			broken[member.Key] = true
		}
	}
	for _, member := range r.children(v.Get("traceability"), jsondoc.Object) {
		before := r.faults()
		field := r.field(member)
		if r.faults() == before && !broken[field.Region] && !slices.ContainsFunc(field.Over, func(name string) bool { return broken[name] }) {
			layout.Fields = append(layout.Fields, field)
		}
	}
	for _, member := range r.children(v.Get("validation"), jsondoc.Object) {
		before := r.faults()
		if validation := r.validation(member); r.faults() == before && !broken[validation.Region] {
			layout.Validations = append(layout.Validations, validation)
		}
	}
	return layout
}

// reportEntries places each problem of a layout at the entry that it blames.
func (r *reader) reportEntries(artifact *jsondoc.Value, err error) {
	lists := map[trace.EntryKind]string{
		trace.RegionEntry: "regions", trace.FieldEntry: "traceability", trace.ValidationEntry: "validation",
	}
	for _, one := range problem.List(err) {
		at := artifact
		if blamed, ok := errors.AsType[*trace.EntryError](one); ok {
			entry := artifact.Get(lists[blamed.Kind]).Get(blamed.Name)
			at = cmp.Or(entry.Get(blamed.Key), entry, artifact)
		}
		r.Report(at, one)
	}
}

func (r *reader) linkedRange(v, name *jsondoc.Value, link linker, ignored bool) region.Range {
	length := r.number(v.Get("length"))
	if r.filled(name) == "" {
		return region.Range{}
	}
	found, err := link(name.Key, name.Text, ignored)
	switch {
	case errors.Is(err, errReported):
		r.skipped++
	case err != nil:
		r.Report(name, err)
	case length == nil && found.Empty() && name.Key == "symbol":
		r.Report(name, problem.BadInput("bad-range", "%s %q has no size", name.Key, name.Text).
			WithHint(`add a "length" to the region`))
	case length == nil:
		return found
	case found.Empty():
		// A bare address does not show that the program set the bytes aside, so
		// the region keeps the overwrite guard.
		v.Delete(name.Key)
		return r.span(v, found.Start, *length)
	case *length > found.Len():
		r.Report(v.Get("length"), problem.BadInput("bad-range", "%s %q has %d bytes, not %d", name.Key, name.Text, found.Len(), *length).
			WithHint(`make it larger in the program, or leave "length" out`))
	default:
		return r.span(v, found.Start, *length)
	}
	return region.Range{}
}

func (r *reader) field(v *jsondoc.Value) trace.Field {
	if !r.object(v, fieldKeys) {
		return trace.Field{}
	}
	field := trace.Field{
		Name:      v.Key,
		Format:    r.format(r.Require(v, "format")),
		Region:    r.filled(r.Require(v, "region")),
		Value:     r.value(v.Get("value")),
		BigEndian: r.bigEndian(v),
		Overwrite: r.flag(v.Get("overwrite")),
		Secret:    r.flag(v.Get("secret")),
		Word:      int(r.numberUpTo(v.Get("word"), math.MaxUint8)),
		Negate:    r.flag(v.Get("negate")),
	}
	// To the package trace, a word of 0 is one that was left out.
	if word := v.Get("word"); word != nil {
		if size, err := region.ParseNumber(word.Text); err == nil && size == 0 {
			r.Report(word, problem.BadInput("bad-number", `"word" cannot be 0`).WithHint("give the size in bytes: 1, 2 or, for a sum, 4"))
		}
	}
	if self := v.Get("self"); self != nil {
		field.Self = trace.OwnBytes(r.choice(self, string(trace.SkipOwn), string(trace.OwnAsZero), string(trace.OwnAsFF)))
	}
	switch {
	case field.Format.Computed():
		r.Require(v, "over")
	case field.Format != "":
		r.Require(v, "value")
	}
	if over := v.Get("over"); r.Is(over, jsondoc.String, jsondoc.Array) {
		names := over.Children
		if over.Kind == jsondoc.String {
			names = []*jsondoc.Value{over}
		}
		for _, name := range names {
			field.Over = append(field.Over, r.filled(name))
		}
	}
	if field.Format != "" {
		field.CRC = r.crc(v, field.Format)
	}
	return field
}

func (r *reader) crc(v *jsondoc.Value, format trace.Format) *trace.CRC {
	if format != trace.CustomCRC {
		for _, key := range []string{"width", "poly", "init", "refin", "refout", "xorout"} {
			if member := v.Get(key); member != nil {
				r.ReportKey(member, problem.BadInput("conflicting-keys", "format %q has no %q", format, key).
					WithHint(`for parameters of your own use the format "crc"`))
			}
		}
		return nil
	}
	return &trace.CRC{
		Width:  int(r.numberUpTo(r.Require(v, "width"), math.MaxUint8)),
		Poly:   r.numberUpTo(r.Require(v, "poly"), math.MaxUint64),
		Init:   r.numberUpTo(v.Get("init"), math.MaxUint64),
		RefIn:  r.flag(v.Get("refin")),
		RefOut: r.flag(v.Get("refout")),
		XorOut: r.numberUpTo(v.Get("xorout"), math.MaxUint64),
	}
}

func (r *reader) validation(v *jsondoc.Value) trace.Validation {
	if !r.object(v, validationKeys) {
		return trace.Validation{}
	}
	if v.Get("format") != nil || v.Get("value") != nil {
		r.Require(v, "format")
		r.Require(v, "value")
	}
	return trace.Validation{
		Name:      v.Key,
		Region:    r.filled(v.Get("region")),
		Address:   r.number(v.Get("address")),
		Format:    r.format(v.Get("format")),
		Value:     r.value(v.Get("value")),
		BigEndian: r.bigEndian(v),
		OnDevice:  r.choice(v.Get("on"), "image", "device") == "device",
	}
}

func (r *reader) format(v *jsondoc.Value) trace.Format {
	var names []string
	for _, format := range trace.Formats() {
		names = append(names, string(format))
	}
	before := r.faults()
	if name := r.choice(v, names...); v != nil && r.faults() == before {
		return trace.Format(name)
	}
	return ""
}

func (r *reader) value(v *jsondoc.Value) string {
	if !r.usable(v, jsondoc.String, jsondoc.Number) {
		return ""
	}
	return v.Text
}

func (r *reader) bigEndian(entry *jsondoc.Value) bool {
	return r.choice(entry.Get("endian"), "little", "big") == "big"
}
