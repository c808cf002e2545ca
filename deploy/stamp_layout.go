package deploy

import (
	"fmt"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/trace"
)

// readLayout reads a draft's layout, with the regions placed by its input.
func (s *stamping) readLayout(d *draft) trace.Layout {
	p := s.newPlacer(d.node.Get("regions"), d.link, d.inputRanges())
	before, symbols := s.faults(), wholeSymbols(d.node.Get("regions"))
	layout := s.layout(d.node, p.locate)
	if s.faults() == before {
		p.checkOutgrown(layout.Regions)
		s.warnOfMoving(d, layout, p)
		s.checkLinkedFields(d, layout, symbols)
	}
	return layout
}

// warnOfMoving finds bytes that a reflash is to keep, but that the next build looks for elsewhere.
func (s *stamping) warnOfMoving(d *draft, layout trace.Layout, p *placer) {
	for _, one := range layout.Regions {
		if one.Preserve && p.placed[p.nodes[one.Name]].endMoves {
			s.warnf("%s: preserved region %q moves with the size of the program, so another build keeps other bytes; give it a fixed address", d.File, one.Name)
		}
	}
	for _, field := range layout.Fields {
		if len(field.UnitNames()) > 0 && p.placed[p.nodes[field.Region]].startMoves {
			s.warnf("%s: per-unit field %q moves with the size of the program, so its value is lost when another build is flashed; give it a fixed address", d.File, field.Name)
		}
	}
}

// noteIdleEndian tells of a byte order on a format that is no number. It cannot
// be refused, since the first release took it.
func (s *stamping) noteIdleEndian() {
	for _, artifact := range s.children(s.Root.Get("artifacts"), jsondoc.Array) {
		for _, field := range s.children(artifact.Get("traceability"), jsondoc.Object) {
			format := trace.Format(field.Get("format").Text)
			if field.Get("endian") == nil || format.HasByteOrder() {
				continue
			}
			note := fmt.Sprintf(`%s: "endian" does nothing on field %q, since %s is stored first byte first`, artifact.Get("file").Text, field.Key, format)
			if format == trace.GitHash {
				note += `; for a number, use the format "u32" with the value "0x${git.short}"`
			}
			s.notes = append(s.notes, note)
		}
	}
}
