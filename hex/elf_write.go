package hex

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// elfPatch puts an image into a copy of an ELF file. Nothing in the file ever
// moves, so all that refers to it stays valid. What has to grow is appended.
type elfPatch struct {
	elfCodec
	header  elfHeader
	program *elf.File
	content []byte
	// segments are all program headers, and added the sections that the file gains.
	segments []elf.ProgHeader
	added    []elf.SectionHeader
	// tables and sections are the offsets of the file's headers and of its content.
	tables, sections region.Set
	// segmentsChanged is set once their table has to be written anew.
	segmentsChanged bool
}

func writeELF(w io.Writer, image *Image, original *originalELF) error {
	if original == nil {
		return problem.BadInput("unknown-format", "ELF can be written only as a stamped copy of an ELF file").
			WithHint("choose from: ihex, srec, ti-txt, bin, dfuse, dfu, uf2")
	}
	content, err := patchELF(original.content.Read(original.content.Bounds(), 0), image)
	if err == nil {
		_, err = w.Write(content)
	}
	return err
}

func cannotPatch(format string, args ...any) error {
	return problem.BadInput("unpatchable-elf", "the ELF file cannot take the data: "+format, args...).
		WithHint("write another format, such as Intel HEX")
}

func patchELF(content []byte, image *Image) (_ []byte, err error) {
	defer recoverELF(&err)
	want, err := imageOfELF(content)
	if err != nil {
		return nil, err
	}
	p, err := newELFPatch(content)
	if err != nil {
		return nil, err
	}
	fresh := image.Ranges().Subtract(want.Ranges())
	p.overwrite(image)
	if err := p.extend(image, fresh); err != nil {
		return nil, err
	}
	// In an odd file, sections share bytes with each other or with its headers.
	for _, r := range image.Ranges() {
		want.Remove(r)
	}
	if err := want.Merge(image); err != nil {
		return nil, err
	}
	if got, err := imageOfELF(p.content); err != nil || !slices.Equal(got.Ranges(), want.Ranges()) || len(got.Conflicts(want)) > 0 {
		return nil, cannotPatch("its sections and segments overlap, so that the copy would hold other bytes than the image")
	}
	return p.content, nil
}

func imageOfELF(content []byte) (*Image, error) {
	var file File
	err := readELF(io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content))), &file)
	return file.Image, err
}

func newELFPatch(content []byte) (_ *elfPatch, err error) {
	p := &elfPatch{content: content}
	if p.program, err = elf.NewFile(bytes.NewReader(content)); err != nil {
		return nil, err
	}
	p.elfCodec = elfCodec{p.program.Class == elf.ELFCLASS64, p.program.ByteOrder}
	if p.header, err = readELFHeader(bytes.NewReader(content), p.program); err != nil {
		return nil, err
	}
	// The load addresses are spelt out, since one more segment could change how zeros there are read.
	loads := loadSegments(p.program)
	for _, segment := range p.program.Progs {
		if segment.Type == elf.PT_LOAD {
			p.segments, loads = append(p.segments, loads[0]), loads[1:]
		} else if segment.Type != elf.PT_PHDR { // a new table lies outside the program, where that may not
			p.segments = append(p.segments, segment.ProgHeader)
		}
	}
	var taken []region.Range
	for _, section := range p.program.Sections {
		if section.Type != elf.SHT_NOBITS {
			taken = append(taken, region.Span(section.Offset, section.FileSize))
		}
	}
	p.tables, p.sections = region.NewSet(p.header.tables(p.program)...), region.NewSet(taken...)
	return p, nil
}

// overwrite puts the image's bytes wherever the file has bytes for their addresses.
func (p *elfPatch) overwrite(image *Image) {
	loads := loadSegments(p.program)
	parts := sectionParts(p.program, loads)
	if len(p.program.Sections) == 0 {
		parts = segmentParts(loads)
	}
	for _, part := range parts {
		for chunk := range image.Chunks(region.Span(part.address, part.size)) {
			copy(p.content[part.offset+chunk.Address-part.address:], chunk.Data)
		}
	}
}

// extend gives the fresh addresses sections, which objcopy and gdb go by, and
// segments, which most other loaders go by.
func (p *elfPatch) extend(image *Image, fresh region.Set) error {
	if len(fresh) == 0 {
		return nil
	}
	if !p.wide && fresh.Bounds().End > end32 {
		return problem.BadInput("address-overflow", "the data at %v reaches past 4 GiB, where the addresses of this ELF file end", fresh.Bounds()).
			WithHint("check the addresses of the regions")
	}
	// A run may need two sections at either end of a segment.
	if max(len(p.program.Sections), len(p.segments))+len(fresh)+2*len(p.segments) >= int(elf.SHN_LORESERVE) {
		return cannotPatch("with %d more sections, its tables would be too long", len(fresh))
	}
	for i := range p.segments {
		if segment := &p.segments[i]; segment.Type == elf.PT_LOAD && len(p.program.Sections) > 0 {
			p.unmapHeaders(segment, fresh)
			fresh = fresh.Subtract(p.fillGaps(*segment, image, fresh))
		}
	}
	for _, r := range fresh {
		offset := p.append(image.Read(r, Erased))
		p.addSection(r, r.Start, offset)
		p.addSegment(r, offset)
	}
	p.writeTables()
	return nil
}

// unmapHeaders shortens a segment that would load the file's own headers over
// fresh data. GNU ld makes these when a program starts above a bootloader.
func (p *elfPatch) unmapHeaders(segment *elf.ProgHeader, fresh region.Set) {
	lead := region.NewSet(region.Span(segment.Off, segment.Filesz)).Subtract(p.sections)
	if len(lead) == 0 || lead[0].Start != segment.Off || !p.tables.Overlaps(lead[0]) || !fresh.Overlaps(region.Span(segment.Paddr, lead[0].Len())) {
		return
	}
	cut := lead[0].Len()
	segment.Off, segment.Vaddr, segment.Paddr = segment.Off+cut, segment.Vaddr+cut, segment.Paddr+cut
	segment.Filesz, segment.Memsz = segment.Filesz-cut, segment.Memsz-min(cut, segment.Memsz)
	p.segmentsChanged = true
}

// fillGaps puts fresh data in place of the padding between a segment's sections, and returns its addresses.
func (p *elfPatch) fillGaps(segment elf.ProgHeader, image *Image, fresh region.Set) region.Set {
	var filled []region.Range
	for _, r := range fresh.Intersect(region.NewSet(region.Span(segment.Paddr, segment.Filesz))) {
		into := r.Start - segment.Paddr
		place := region.Span(segment.Off+into, r.Len())
		if place.End > uint64(len(p.content)) || p.tables.Overlaps(place) || p.sections.Overlaps(place) {
			continue
		}
		image.readInto(p.content[place.Start:place.End], r.Start, Erased)
		p.addSection(r, segment.Vaddr+into, place.Start)
		filled = append(filled, r)
	}
	return region.NewSet(filled...)
}

func (p *elfPatch) addSection(load region.Range, runAddress, offset uint64) {
	p.added = append(p.added, elf.SectionHeader{
		Name: fmt.Sprintf(".fwpkg.%08X", load.Start), Type: elf.SHT_PROGBITS, Flags: elf.SHF_ALLOC,
		Addr: runAddress, Offset: offset, FileSize: load.Len(), Addralign: 1,
	})
}

// addSegment keeps the loaded segments in the order of their addresses, as the format asks.
func (p *elfPatch) addSegment(r region.Range, offset uint64) {
	if len(p.program.Progs) == 0 && len(p.program.Sections) > 0 {
		return // a loader would take this one segment for the whole program
	}
	at := slices.IndexFunc(p.segments, func(other elf.ProgHeader) bool { return other.Type == elf.PT_LOAD && other.Vaddr > r.Start })
	if at < 0 {
		at = len(p.segments)
	}
	p.segments = slices.Insert(p.segments, at, elf.ProgHeader{
		Type: elf.PT_LOAD, Flags: elf.PF_R, Off: offset, Vaddr: r.Start, Paddr: r.Start, Filesz: r.Len(), Memsz: r.Len(), Align: 1,
	})
	p.segmentsChanged = true
}

// append adds data to the end of the file, aligned for any table, and returns its offset.
func (p *elfPatch) append(data []byte) uint64 {
	const alignment = 8
	padding := make([]byte, -len(p.content)&(alignment-1))
	p.content = append(append(p.content, padding...), data...)
	return uint64(len(p.content) - len(data))
}

func (p *elfPatch) writeTables() {
	if p.segmentsChanged {
		// A segment may map the old table, which would then pass for data.
		old := region.Span(p.header.Phoff, uint64(p.header.Phentsize)*uint64(len(p.program.Progs)))
		for _, r := range region.NewSet(old.Intersect(region.Span(0, uint64(len(p.content))))).Subtract(p.sections) {
			clear(p.content[r.Start:r.End])
		}
		var table []byte
		for _, segment := range p.segments {
			table = append(table, p.segment(segment)...)
		}
		p.header.Phoff, p.header.Phnum, p.header.Phentsize = p.append(table), uint16(len(p.segments)), uint16(len(table)/len(p.segments))
	}
	if len(p.program.Sections) > 0 {
		p.writeSectionTable()
	}
	copy(p.content, p.elfCodec.header(p.header))
}

func (p *elfPatch) writeSectionTable() {
	var sections []elf.SectionHeader
	var nameAt []uint32
	for i, section := range p.program.Sections {
		sections = append(sections, section.SectionHeader)
		nameAt = append(nameAt, p.order.Uint32(p.content[p.header.Shoff+uint64(i)*uint64(p.header.Shentsize):]))
	}
	if index := int(p.header.Shstrndx); index > 0 && index < len(sections) {
		names := slices.Clone(p.content[sections[index].Offset:][:sections[index].FileSize])
		for _, section := range p.added {
			nameAt, names = append(nameAt, uint32(len(names))), append(names, section.Name+"\x00"...)
		}
		sections[index].Offset, sections[index].FileSize = p.append(names), uint64(len(names))
	} else {
		nameAt = append(nameAt, make([]uint32, len(p.added))...) // no section of this file has a name
	}
	sections = append(sections, p.added...)
	var table []byte
	for i, section := range sections {
		table = append(table, p.section(nameAt[i], section)...)
	}
	p.header.Shoff, p.header.Shnum, p.header.Shentsize = p.append(table), uint16(len(sections)), uint16(len(table)/len(sections))
}
