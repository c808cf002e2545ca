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

// elfCodec spells headers in the class and byte order of one file.
type elfCodec struct {
	wide  bool
	order binary.ByteOrder
}

func (c elfCodec) pack(narrow, wide any) []byte {
	if c.wide {
		narrow = wide
	}
	packed, _ := binary.Append(nil, c.order, narrow) // cannot fail: the types have fixed sizes
	return packed
}

func (c elfCodec) header(h elfHeader) []byte {
	return c.pack(elf.Header32{
		Ident: h.Ident, Type: h.Type, Machine: h.Machine, Version: h.Version, Entry: uint32(h.Entry), Phoff: uint32(h.Phoff), Shoff: uint32(h.Shoff),
		Flags: h.Flags, Ehsize: h.Ehsize, Phentsize: h.Phentsize, Phnum: h.Phnum, Shentsize: h.Shentsize, Shnum: h.Shnum, Shstrndx: h.Shstrndx,
	}, h)
}

func (c elfCodec) segment(p elf.ProgHeader) []byte {
	return c.pack(elf.Prog32{
		Type: uint32(p.Type), Flags: uint32(p.Flags), Off: uint32(p.Off), Vaddr: uint32(p.Vaddr), Paddr: uint32(p.Paddr),
		Filesz: uint32(p.Filesz), Memsz: uint32(p.Memsz), Align: uint32(p.Align),
	}, elf.Prog64{
		Type: uint32(p.Type), Flags: uint32(p.Flags), Off: p.Off, Vaddr: p.Vaddr, Paddr: p.Paddr, Filesz: p.Filesz, Memsz: p.Memsz, Align: p.Align,
	})
}

// section takes the name as its place in the table of names.
func (c elfCodec) section(name uint32, s elf.SectionHeader) []byte {
	return c.pack(elf.Section32{
		Name: name, Type: uint32(s.Type), Flags: uint32(s.Flags), Addr: uint32(s.Addr), Off: uint32(s.Offset), Size: uint32(s.FileSize),
		Link: s.Link, Info: s.Info, Addralign: uint32(s.Addralign), Entsize: uint32(s.Entsize),
	}, elf.Section64{
		Name: name, Type: uint32(s.Type), Flags: uint64(s.Flags), Addr: s.Addr, Off: s.Offset, Size: s.FileSize,
		Link: s.Link, Info: s.Info, Addralign: s.Addralign, Entsize: s.Entsize,
	})
}
