package hex

import (
	"debug/elf"
	"errors"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// elfPart is bytes of an ELF file that are loaded at an address.
type elfPart struct {
	index           int
	offset, address uint64
	size            uint64
}

// recoverELF is deferred around debug/elf, which says of itself that a malformed file may make it panic.
func recoverELF(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged("bad-record", "the ELF file is malformed: %v", cause)
	}
}

func readELF(content *io.SectionReader, file *File) (err error) {
	defer recoverELF(&err)
	program, err := elf.NewFile(content)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return damaged("truncated", "the ELF file ends before its headers do, so it looks cut off")
	case err != nil:
		return damaged("bad-record", "the ELF file is malformed: %v", err)
	case program.Type != elf.ET_EXEC && program.Type != elf.ET_DYN:
		return problem.BadInput("not-linked", "the ELF file is of type %v, not a linked program, so its addresses are not final", program.Type).
			WithHint("use the linker's output, not an object file")
	}
	if err := refuseWordAddresses(program); err != nil {
		return err
	}
	file.Machine = strings.ToLower(strings.TrimPrefix(program.Machine.String(), "EM_"))
	segments := loadSegments(program)
	if len(program.Sections) == 0 {
		err = file.loadBySegments(content, segments)
	} else {
		err = file.loadBySections(content, program, segments)
	}
	if err != nil {
		return err
	}
	if program.Entry != 0 {
		file.Image.SetEntry(program.Entry)
	}
	file.warnOfVirtualAddresses(program.Machine)
	return nil
}

// loadSegments returns the PT_LOAD headers. A linker that knows nothing of
// load addresses leaves them all 0, and then the run-time addresses count.
func loadSegments(program *elf.File) []elf.ProgHeader {
	var segments []elf.ProgHeader
	occupied, placed := 0, false
	for _, segment := range program.Progs {
		if segment.Type == elf.PT_LOAD {
			segments = append(segments, segment.ProgHeader)
			placed = placed || segment.Paddr != 0
			occupied += int(min(segment.Memsz, 1))
		}
	}
	if !placed && occupied > 1 {
		for i := range segments {
			segments[i].Paddr = segments[i].Vaddr
		}
	}
	return segments
}

// loadAddress finds a section's segment by file offset, since Keil's linker
// gives one segment sections with unrelated run-time addresses.
func loadAddress(section *elf.Section, segments []elf.ProgHeader) uint64 {
	if section.Type == elf.SHT_NOBITS || section.Size == 0 {
		return section.Addr
	}
	address := section.Addr
	for _, segment := range slices.Backward(segments) {
		if region.Span(segment.Off, segment.Filesz).Covers(region.Span(section.Offset, section.Size)) {
			address = segment.Paddr + section.Offset - segment.Off
			if region.Span(segment.Vaddr, segment.Memsz).Contains(section.Addr) {
				break
			}
		}
	}
	return address
}

// loadBySections takes only what sections hold: a segment may also map the
// file's own headers and padding, over a bootloader for instance.
func (f *File) loadBySections(content *io.SectionReader, program *elf.File, segments []elf.ProgHeader) error {
	parts := sectionParts(program, segments)
	if len(parts) == 0 && slices.ContainsFunc(program.Sections, isEmptiedCode) {
		return problem.BadInput("debug-only", "the ELF file has only debug information: its code has been taken out").
			WithHint("use the linker's output, not that of objcopy --only-keep-debug")
	}
	if err := f.loadParts(content, "section", parts); err != nil {
		return err
	}
	f.loadNames(program, segments)
	return f.warnOfLooseBytes(content, program, segments)
}

func isAllocated(section *elf.Section) bool {
	return section.Flags&elf.SHF_ALLOC != 0 && section.Type != elf.SHT_NULL
}

// isStored reports whether a section gives bytes to the image.
func isStored(section *elf.Section) bool {
	return isAllocated(section) && section.Type != elf.SHT_NOBITS && section.Size > 0
}

func sectionParts(program *elf.File, segments []elf.ProgHeader) (parts []elfPart) {
	for i, section := range program.Sections {
		if isStored(section) {
			parts = append(parts, elfPart{i, section.Offset, loadAddress(section, segments), section.Size})
		}
	}
	return parts
}

// warnOfLooseBytes tells of data that a segment loads and no section holds.
// Loaders that go by segments write it, and those that go by sections do not.
func (f *File) warnOfLooseBytes(content *io.SectionReader, program *elf.File, segments []elf.ProgHeader) error {
	header, err := readELFHeader(content, program)
	if err != nil {
		return err
	}
	var mapped []region.Range
	for _, segment := range segments {
		mapped = append(mapped, region.Span(segment.Off, segment.Filesz).Intersect(region.Span(0, uint64(content.Size()))))
	}
	explained := header.tables(program)
	for _, section := range program.Sections {
		if isStored(section) {
			explained = append(explained, region.Span(section.Offset, section.Size))
		}
	}
	var found warnings
	for _, gap := range region.NewSet(mapped...).Subtract(region.NewSet(explained...)) {
		if isLinkerPadding(io.NewSectionReader(content, int64(gap.Start), int64(gap.Len()))) {
			continue
		}
		home := segments[slices.IndexFunc(mapped, func(r region.Range) bool { return r.Contains(gap.Start) })]
		found.add("the %d bytes at 0x%08X are in a segment but in no section, so they are left out, as objcopy and gdb leave them out",
			gap.Len(), home.Paddr+gap.Start-home.Off)
	}
	f.Warnings = append(f.Warnings, found.list()...)
	return nil
}

// isLinkerPadding knows what linkers put between sections: zeros, erased
// flash, and the trap instructions of LLVM's linker.
func isLinkerPadding(gap *io.SectionReader) bool {
	buffer := make([]byte, min(gap.Size(), bufferSize))
	for {
		n, err := gap.Read(buffer)
		if slices.ContainsFunc(buffer[:n], func(b byte) bool { return b != 0 && b != Erased && b != 0xD4 && b != 0xCC }) {
			return false
		}
		if err != nil {
			return errors.Is(err, io.EOF)
		}
	}
}

func (f *File) loadBySegments(content *io.SectionReader, segments []elf.ProgHeader) error {
	parts := segmentParts(segments)
	for _, part := range parts {
		if part.offset == 0 {
			return problem.BadInput("no-sections", "the ELF file has no section table, and segment %d mixes the file's headers with the program", part.index).
				WithHint("use the file as the linker wrote it")
		}
	}
	return f.loadParts(content, "segment", parts)
}

func segmentParts(segments []elf.ProgHeader) (parts []elfPart) {
	for i, segment := range segments {
		if segment.Filesz > 0 {
			parts = append(parts, elfPart{i, segment.Off, segment.Paddr, segment.Filesz})
		}
	}
	return parts
}

func (f *File) loadParts(content *io.SectionReader, unit string, parts []elfPart) (err error) {
	var total uint64
	for _, part := range parts {
		if part.offset > uint64(content.Size()) || part.size > uint64(content.Size())-part.offset {
			return damaged("truncated", "%s %d: lies past the end of the file, so that looks cut off", unit, part.index)
		}
		if part.size > math.MaxUint64-part.address {
			return overflowError(part.address, part.size)
		}
		if total += part.size; total > MaxSize {
			return CheckSize(total)
		}
	}
	image := builder{unit: unit}
	buffer := make([]byte, min(total, bufferSize))
	for _, part := range parts {
		for done := uint64(0); done < part.size; done += bufferSize {
			data := buffer[:min(part.size-done, bufferSize)]
			if _, err := content.ReadAt(data, int64(part.offset+done)); err != nil {
				return err
			}
			if err := image.add(part.address+done, data, part.index); err != nil {
				return err
			}
		}
	}
	f.Image, err = image.image()
	return err
}

func isEmptiedCode(section *elf.Section) bool {
	return section.Type == elf.SHT_NOBITS && section.Flags&elf.SHF_EXECINSTR != 0 && section.Size > 0
}
