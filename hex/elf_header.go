package hex

import (
	"debug/elf"
	"encoding/binary"
	"io"
	"math"

	"github.com/fwpkg/fwpkg/region"
)

// elfHeader is the header of a file of either class. debug/elf keeps to itself where the tables lie.
type elfHeader elf.Header64

func readELFHeader(content io.ReaderAt, program *elf.File) (header elfHeader, err error) {
	from := io.NewSectionReader(content, 0, math.MaxInt64)
	if program.Class == elf.ELFCLASS64 {
		err = binary.Read(from, program.ByteOrder, &header)
	} else {
		var h elf.Header32
		err = binary.Read(from, program.ByteOrder, &h)
		header = elfHeader{
			h.Ident, h.Type, h.Machine, h.Version, uint64(h.Entry), uint64(h.Phoff), uint64(h.Shoff),
			h.Flags, h.Ehsize, h.Phentsize, h.Phnum, h.Shentsize, h.Shnum, h.Shstrndx,
		}
	}
	return header, err
}

// tables are the offsets of the header itself and of the tables of segments and sections.
func (h elfHeader) tables(program *elf.File) []region.Range {
	size := binary.Size(elf.Header32{})
	if program.Class == elf.ELFCLASS64 {
		size = binary.Size(h)
	}
	return []region.Range{
		region.Span(0, uint64(size)),
		region.Span(h.Phoff, uint64(h.Phentsize)*uint64(len(program.Progs))),
		region.Span(h.Shoff, uint64(h.Shentsize)*uint64(len(program.Sections))),
	}
}
