package deploy

import (
	"fmt"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/trace"
)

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
