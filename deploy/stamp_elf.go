package deploy

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// requireELFInput refuses an ELF artifact that has no file to be a copy of.
func (s *stamping) requireELFInput(d *draft) {
	if d.Format == hex.ELF && d.input != nil && d.input.Format != hex.ELF {
		s.Report(d.named, problem.BadInput("not-elf", "an ELF artifact is a stamped copy of its input, so that must be an ELF file too").
			WithHint(`name the linker's output as "source", or give "file" a name such as app.hex`))
	}
}

// link finds a symbol or a section of the input. A flash artifact may name EEPROM data only to ignore it.
func (d *draft) link(kind, name string, ignored bool) (found region.Range, err error) {
	switch {
	case d.input == nil:
		return found, errReported
	case d.input.Format != hex.ELF:
		return found, problem.BadInput("not-elf", "%s %q needs an ELF file as the artifact's input", kind, name).
			WithHint(`name the linker's output as "source", or give the region a "start" and a "length"`)
	case kind == "symbol":
		found, err = d.input.Symbol(name)
	default:
		found, err = d.input.Section(name)
	}
	if err == nil && (!ignored || d.Memory == region.EEPROM) && d.input.Machine == avrspace.Machine && avrspace.InEEPROM(found.Start) != (d.Memory == region.EEPROM) {
		err = problem.BadInput("wrong-memory", "%s %q is not in %s, the memory of this artifact", kind, name, d.Memory).
			WithHint(`move the region to an artifact with the right "memory"`)
	}
	return found, err
}

// symbolRegions are the regions of a source that name a symbol.
func symbolRegions(regions *jsondoc.Value) (list []*jsondoc.Value) {
	if regions != nil {
		list = slices.DeleteFunc(slices.Clone(regions.Children), func(v *jsondoc.Value) bool { return v.Get("symbol") == nil })
	}
	return list
}

// namesMember reports whether placing the regions may take debug information.
func namesMember(regions *jsondoc.Value) bool {
	return slices.ContainsFunc(symbolRegions(regions), func(v *jsondoc.Value) bool { return strings.ContainsAny(v.Get("symbol").Text, ".[") })
}

// wholeSymbols gives the symbol of each region that takes all of one. Placing the regions erases that difference.
func wholeSymbols(regions *jsondoc.Value) map[string]string {
	symbols := map[string]string{}
	for _, v := range symbolRegions(regions) {
		if v.Get("length") == nil {
			symbols[v.Key] = v.Get("symbol").Text
		}
	}
	return symbols
}

// checkLinkedFields looks at the fields that a symbol or a section exempts from the overwrite guard.
func (s *stamping) checkLinkedFields(d *draft, layout trace.Layout, wholeSymbols map[string]string) {
	if d.input == nil {
		return
	}
	for _, field := range layout.Decode(new(hex.Image)) {
		home := layout.Regions[slices.IndexFunc(layout.Regions, func(one region.Region) bool { return one.Name == field.Region })]
		isUnder := func(section hex.Symbol) bool { return section.Compressed && section.Overlaps(field.At) }
		if i := slices.IndexFunc(d.input.Sections, isUnder); i >= 0 && home.Linked {
			s.Report(d.node.Get("traceability").Get(field.Name).Get("region"),
				problem.BadInput("symbol-in-ram", "field %q would be written into section %q, which the linker has compressed", field.Name, d.input.Sections[i].Name).
					WithHint("give it a const variable, or link with --datacompressor=off"))
		}
		if symbol, whole := wholeSymbols[field.Region]; whole && field.At.Len() < home.Len() {
			s.warnf(`%s: field %q takes only the first %d of the %d bytes of symbol %q; if that is a struct, name the member, as in "%[5]s.crc", or else give the region "length": %[3]d`,
				d.File, field.Name, field.At.Len(), home.Len(), symbol)
		}
	}
}
