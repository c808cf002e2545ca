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

func readELF(content *io.SectionReader, file *File) (err error) {
	defer func() {
		// debug/elf says of itself that a malformed file may make it panic.
		if cause := recover(); cause != nil {
			err = damaged("bad-record", "the ELF file is malformed: %v", cause)
		}
	}()
	program, err := elf.NewFile(content)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return damaged("truncated", "the ELF file ends before its headers do, so it looks cut off")
	case err != nil:
		return damaged("bad-record", "the ELF file is malformed: %v", err)
	case program.Type != elf.ET_EXEC && program.Type != elf.ET_DYN:
		return problem.BadInput("not-linked", "the ELF file is of type %v, not a linked program, so its addresses are not final", program.Type).
			WithHint("use the linker's output, not an object file")
	case program.Machine == elf.EM_TI_C2000:
		return problem.BadInput("word-addresses", "the ELF file is for a C2000, whose addresses count 16-bit words, not bytes").
			WithHint("have TI's hex2000 write a file with byte addresses")
	}
	file.Machine = strings.ToLower(strings.TrimPrefix(program.Machine.String(), "EM_"))
	segments := loadSegments(program)
	if len(program.Sections) == 0 {
		err = file.loadBySegments(content, segments)
	} else {
		err = file.loadBySections(content, program, segments)
	}
	if err == nil && program.Entry != 0 {
		file.Image.SetEntry(program.Entry)
	}
	return err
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
	var parts []elfPart
	loaded := map[elf.SectionIndex]Symbol{}
	for i, section := range program.Sections {
		if section.Flags&elf.SHF_ALLOC == 0 || section.Type == elf.SHT_NULL {
			continue
		}
		address := loadAddress(section, segments)
		symbol := Symbol{section.Name, region.Span(address, section.Size), isRAM(section, program)}
		loaded[elf.SectionIndex(i)] = symbol
		f.Sections = append(f.Sections, symbol)
		if section.Type != elf.SHT_NOBITS && section.Size > 0 {
			parts = append(parts, elfPart{i, section.Offset, address, section.Size})
		}
	}
	if len(parts) == 0 && slices.ContainsFunc(program.Sections, isEmptiedCode) {
		return problem.BadInput("debug-only", "the ELF file has only debug information: its code has been taken out").
			WithHint("use the linker's output, not that of objcopy --only-keep-debug")
	}
	if err := f.loadParts(content, "section", parts); err != nil {
		return err
	}
	return f.loadSymbols(program, loaded)
}

func (f *File) loadBySegments(content *io.SectionReader, segments []elf.ProgHeader) error {
	var parts []elfPart
	for i, segment := range segments {
		if segment.Filesz == 0 {
			continue
		}
		if segment.Off == 0 {
			return problem.BadInput("no-sections", "the ELF file has no section table, and segment %d mixes the file's headers with the program", i).
				WithHint("use the file as the linker wrote it")
		}
		parts = append(parts, elfPart{i, segment.Off, segment.Paddr, segment.Filesz})
	}
	return f.loadParts(content, "segment", parts)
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

// isRAM tells uninitialised data from flash that a NOLOAD section reserves.
// Only their names differ; Keil repeats the name of the initialised part.
func isRAM(section *elf.Section, program *elf.File) bool {
	if section.Type != elf.SHT_NOBITS {
		return false
	}
	name := strings.ToLower(section.Name)
	return program.Section(section.Name) != section ||
		slices.ContainsFunc([]string{"bss", "noinit", "heap", "stack"}, func(word string) bool { return strings.Contains(name, word) })
}

func (f *File) loadSymbols(program *elf.File, loaded map[elf.SectionIndex]Symbol) error {
	symbols, err := program.Symbols()
	if err != nil && !errors.Is(err, elf.ErrNoSymbols) {
		return damaged("bad-record", "the ELF file's symbol table is malformed: %v", err)
	}
	for _, symbol := range symbols {
		kind := elf.ST_TYPE(symbol.Info)
		home, isLoaded := loaded[symbol.Section]
		// Names such as $t and $d only mark code and data for a disassembler.
		if symbol.Name == "" || symbol.Name[0] == '$' || kind > elf.STT_FUNC || !isLoaded && symbol.Section != elf.SHN_ABS {
			continue
		}
		address, inRAM := symbol.Value, false
		if kind == elf.STT_FUNC && program.Machine == elf.EM_ARM {
			address &^= 1 // the Thumb bit
		}
		if isLoaded {
			// A linker script may tie a symbol to a section that it lies outside.
			if offset := address - program.Sections[symbol.Section].Addr; offset <= home.Len() {
				address, inRAM = home.Start+offset, home.InRAM
			}
		}
		f.Symbols = append(f.Symbols, Symbol{symbol.Name, region.Span(address, symbol.Size), inRAM})
	}
	return nil
}
