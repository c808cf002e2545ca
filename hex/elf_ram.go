package hex

import (
	"debug/elf"
	"regexp"
	"sync"

	"github.com/fwpkg/fwpkg/region"
)

// A section without content is either RAM or flash that the program reserves,
// and nothing in the format says which. Its name and its neighbours have to.

// memoryBlock is a unit of the address space that seldom has both flash and RAM, on a 32-bit chip.
const memoryBlock = 1 << 20

// ramNames are the names that toolchains give to RAM.
type ramNames struct {
	// certain are those of GNU, TI, Keil and IAR for variables, heaps and stacks.
	certain *regexp.Regexp
	// dataPart are those like .data.table, which people also give to data in flash.
	dataPart *regexp.Regexp
	// likely are IAR's for whatever it places, and those that people give to a chip's further RAMs.
	likely *regexp.Regexp
}

var sharedRAMNames = sync.OnceValue(func() ramNames {
	return ramNames{
		regexp.MustCompile(`(?i)bss|noinit|heap|stack|^\.([st]|far|near)?data$|^\.(far|sysmem|vtable)$|^RW_IRAM|^ER_(ZI|RW)$| (rw|zi)$`),
		regexp.MustCompile(`(?i)^\.([st]|far|near)?data[.:$]`),
		regexp.MustCompile(`^P\d+\b|^RW_|(?i)(^|[^a-z])(s|sd|i|d|oc|ps|axis?|bkps)?ram($|[^a-z])|ccm|tcm`),
	}
})

// ramSurvey is what an ELF file shows of where its chip has RAM.
type ramSurvey struct {
	// first is the first section of each name.
	first map[string]*elf.Section
	// unpacked are the sections that have content but are never programmed.
	unpacked map[*elf.Section]bool
	// certain is the sections that are RAM by their names, and likely the blocks
	// around any known RAM. stored is the blocks that the image has data in.
	certain, likely, stored region.Set
}

func surveyRAM(program *elf.File, segments []elf.ProgHeader, image *Image) ramSurvey {
	survey := ramSurvey{first: map[string]*elf.Section{}, unpacked: map[*elf.Section]bool{}}
	// XC32 leaves initial values at their RAM addresses, but starts the program from a copy in .dinit.
	hasTemplate := program.Section(".dinit") != nil
	var certain, known, stored []region.Range
	for _, section := range program.Sections {
		if survey.first[section.Name] == nil {
			survey.first[section.Name] = section
		}
		switch runs := region.Span(section.Addr, section.Size); {
		case !isAllocated(section):
		case !isStored(section):
			if survey.isNamedRAM(section) {
				certain, known = append(certain, runs), append(known, runs.Align(memoryBlock))
			}
		case section.Flags&elf.SHF_WRITE == 0:
		case loadAddress(section, segments) != section.Addr:
			known = append(known, runs.Align(memoryBlock))
		default:
			names := sharedRAMNames()
			survey.unpacked[section] = hasTemplate && (names.certain.MatchString(section.Name) || names.dataPart.MatchString(section.Name))
		}
	}
	data := image.Ranges()
	for _, r := range data {
		stored = append(stored, r.Align(memoryBlock))
	}
	// Arm gives this part of a Cortex-M's addresses to SRAM.
	if sram := (region.Range{Start: 0x2000_0000, End: 0x3000_0000}); program.Machine == elf.EM_ARM && !data.Overlaps(sram) {
		known = append(known, sram)
	}
	survey.certain, survey.likely, survey.stored = region.NewSet(certain...).Subtract(data), region.NewSet(known...), region.NewSet(stored...)
	return survey
}

// isNamedRAM also knows that Keil gives the zeroed part of a region the name of its initialised part.
func (s ramSurvey) isNamedRAM(section *elf.Section) bool {
	return s.first[section.Name] != section || sharedRAMNames().certain.MatchString(section.Name)
}

// holds reports whether a section is RAM that has no place in the image.
func (s ramSurvey) holds(section *elf.Section) bool {
	start := region.Span(section.Addr, 1)
	switch {
	case isStored(section):
		return s.unpacked[section]
	case s.isNamedRAM(section):
		return true
	case sharedRAMNames().dataPart.MatchString(section.Name):
		return s.likely.Overlaps(start) || !s.stored.Overlaps(start)
	case s.stored.Overlaps(start):
		return false
	default:
		return s.likely.Overlaps(start) || sharedRAMNames().likely.MatchString(section.Name)
	}
}
