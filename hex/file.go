package hex

import (
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// File is what a firmware file holds.
type File struct {
	Format Format
	Image  *Image
	// Warnings tell of things that other tools may read differently.
	Warnings []string
	// Unplaced is set when neither the file nor ReadOptions gave an address.
	// The data then lies at 0, and belongs at the start of the application.
	Unplaced bool
	Container

	// Machine names an ELF file's processor in lower case, such as "arm" or "avr".
	Machine string
	// Symbols and Sections are those of an ELF file, at their load addresses.
	Symbols, Sections []Symbol
	// symbolFault is why an ELF file's symbol table could not be read.
	symbolFault error
}

// Container is what a DFU, UF2 or ELF file says beside its data. Hand it on to
// WriteOptions to keep that in a rewritten file.
type Container struct {
	// Family is the UF2 family ID, or 0 for none.
	Family uint32
	// USB is the device that a DFU suffix names. Nil matches any device.
	USB *USBID
	// Targets are the alternate settings of a DfuSe file. When writing, data
	// that lies in none of them goes to setting 0.
	Targets []Target
	// original is the file itself, if it is ELF and was read with KeepELF.
	original *originalELF
}

// USBID is the identity in a DFU suffix. A field of 0xFFFF matches anything.
type USBID struct {
	Vendor, Product, Release uint16
}

// Target is the part of a DfuSe file that is meant for one alternate setting.
type Target struct {
	Alternate uint8
	Name      string
	Ranges    region.Set
}

// Symbol is an ELF symbol or section at its load address.
type Symbol struct {
	Name string
	region.Range
	// InRAM marks one that has no place in the image, so that no image can give
	// it a value: the start-up code clears it, or fills it from a table of its
	// own. Its range is then its address at run time.
	InRAM bool
	// Compressed marks a section that the image holds in compressed form, and
	// the symbols in it, whose ranges are their addresses at run time.
	Compressed bool
}

// Symbol returns the range of an ELF symbol. It is empty, with only its Start
// set, for a symbol without a size, such as one from a linker script. With
// ReadOptions.KeepELF, the name may go on to a member, as in "info.slots[1].crc".
func (f *File) Symbol(name string) (region.Range, error) {
	if f.symbolFault != nil {
		return region.Range{}, damaged("bad-record", "symbol %q cannot be looked up: the ELF file's symbol table is malformed: %v", name, f.symbolFault)
	}
	if variable, path := f.splitMember(name); path != "" {
		return f.member(variable, path)
	}
	return f.find("symbol", f.Symbols, name)
}

// Section returns the range of an ELF section.
func (f *File) Section(name string) (region.Range, error) { return f.find("section", f.Sections, name) }

func (f *File) find(kind string, list []Symbol, name string) (region.Range, error) {
	if f.Format != ELF {
		return region.Range{}, problem.BadInput("not-elf", "%s %q needs an ELF file, and this one is %s", kind, name, f.Format.Title()).
			WithHint("use the linker's ELF output as the input, or give the region a start and a length")
	}
	var found []Symbol
	for _, symbol := range list {
		if symbol.Name == name && !slices.Contains(found, symbol) {
			found = append(found, symbol)
		}
	}
	switch {
	case len(found) == 0:
		return region.Range{}, problem.BadInput("unknown-"+kind, "the ELF file has no %s %q", kind, name).
			WithHint("%s", missingSymbolHint(list, name))
	case len(found) > 1:
		return region.Range{}, problem.BadInput("ambiguous-"+kind, "%s %q is at both %v and %v", kind, name, found[0].Range, found[1].Range).
			WithHint("give it a name of its own")
	case found[0].InRAM:
		return region.Range{}, problem.BadInput("symbol-in-ram", "%s %q lies in RAM at %v, and has no place in the image", kind, name, found[0].Range).
			WithHint("declare it const, with an initial value, so that the linker puts it in flash")
	case found[0].Compressed && kind == "symbol":
		return region.Range{}, problem.BadInput("symbol-in-ram", "symbol %q lies in RAM at %v, and the linker has compressed its initial value, so it has no place in the image", name, found[0].Range).
			WithHint("declare it const, so that the linker puts it in flash, or link with --datacompressor=off")
	}
	return found[0].Range, nil
}

func missingSymbolHint(list []Symbol, name string) string {
	names := make([]string, len(list))
	for i, symbol := range list {
		names[i] = symbol.Name
	}
	if nearest := suggest.Nearest(name, names); nearest != "" {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "check that the file is not stripped and that the linker kept it (KEEP in the linker script)"
}
