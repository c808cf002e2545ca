package hex

import (
	"debug/elf"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/region"
)

// loadNames places the sections and symbols in the image, which must have been loaded.
func (f *File) loadNames(program *elf.File, segments []elf.ProgHeader) {
	symbols, err := program.Symbols()
	if err != nil && !errors.Is(err, elf.ErrNoSymbols) {
		f.symbolFault = err
		f.Warnings = append(f.Warnings, fmt.Sprintf("the symbol table is malformed (%v), so no symbol can be used; the data is not affected", err))
	}
	ram := surveyRAM(program, segments, f.Image)
	compressed := compressedSections(program, segments, symbols)
	homes := map[elf.SectionIndex]Symbol{}
	var storedEnd uint64
	if data := f.Image.Ranges(); len(data) > 0 {
		storedEnd = data[0].End // an AVR's .data is listed before its code
	}
	for i, section := range program.Sections {
		if !isAllocated(section) {
			continue
		}
		home := Symbol{section.Name, region.Span(loadAddress(section, segments), section.Size), ram.holds(section), compressed[section]}
		homes[elf.SectionIndex(i)] = home
		switch {
		case isStored(section):
			// Data far from the code, such as a block of settings, is in a memory of its own.
			if section.Flags&elf.SHF_EXECINSTR != 0 || home.Start-storedEnd < widestAlignment {
				storedEnd = home.End
			}
		case home.InRAM && home.Empty():
			home.Range, home.InRAM = region.Span(emptyLoadAddress(section, segments, storedEnd), 0), false
		}
		f.Sections = append(f.Sections, home)
	}
	for _, symbol := range symbols {
		home, isLoaded := homes[symbol.Section]
		if !isNamed(symbol) || !isLoaded && symbol.Section != elf.SHN_ABS {
			continue
		}
		placed := Symbol{Name: symbol.Name, Compressed: home.Compressed}
		address := symbol.Value
		if elf.ST_TYPE(symbol.Info) == elf.STT_FUNC && program.Machine == elf.EM_ARM {
			address &^= 1 // the Thumb bit
		}
		switch {
		case home.Compressed:
		// A linker script may tie a symbol to a section that it lies outside.
		case isLoaded && address-program.Sections[symbol.Section].Addr <= home.Len():
			address, placed.InRAM = home.Start+address-program.Sections[symbol.Section].Addr, home.InRAM
		default:
			placed.InRAM = ram.certain.Overlaps(region.Span(address, 1))
		}
		placed.Range = region.Span(address, symbol.Size)
		f.Symbols = append(f.Symbols, placed)
	}
}

// widestAlignment is the most that a linker is taken to leave between two sections of one memory.
const widestAlignment = 4 << 10

// emptyLoadAddress is where the bytes of an empty .data would have been stored.
// Unless a segment says so, they would have come next.
func emptyLoadAddress(section *elf.Section, segments []elf.ProgHeader, next uint64) uint64 {
	for _, segment := range segments {
		if segment.Vaddr == section.Addr && segment.Paddr != segment.Vaddr {
			return segment.Paddr
		}
	}
	return next
}

// isNamed passes over files, sections and the likes of $t and $d, which mark code and data for a disassembler.
func isNamed(symbol elf.Symbol) bool {
	return symbol.Name != "" && symbol.Name[0] != '$' && elf.ST_TYPE(symbol.Info) <= elf.STT_FUNC
}

// compressedSections finds the sections that grow on their way from flash to RAM.
// Keil's linker sets no flag on them, and gives them their compressed size. So
// a variable lies past the end, or the zeroed part of the same name starts late.
func compressedSections(program *elf.File, segments []elf.ProgHeader, symbols []elf.Symbol) map[*elf.Section]bool {
	const usualAlignment = 8
	grows := map[*elf.Section]bool{}
	for _, symbol := range symbols {
		if symbol.Size > 0 && symbol.Section < elf.SHN_LORESERVE && int(symbol.Section) < len(program.Sections) && elf.ST_TYPE(symbol.Info) == elf.STT_OBJECT {
			if section := program.Sections[symbol.Section]; symbol.Value >= section.Addr && symbol.Value+symbol.Size > section.Addr+section.Size {
				grows[section] = true
			}
		}
	}
	for i, next := range program.Sections[1:] {
		section := program.Sections[i]
		if next.Type == elf.SHT_NOBITS && next.Name == section.Name && next.Size > 0 &&
			next.Addr >= section.Addr+section.Size+max(next.Addralign, usualAlignment) {
			grows[section] = true
		}
	}
	for section := range grows {
		grows[section] = isStored(section) && loadAddress(section, segments) != section.Addr
	}
	return grows
}
