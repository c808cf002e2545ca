package hex

import (
	"debug/elf"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// refuseWordAddresses knows the processors whose ELF files do not count bytes.
// Doubling the addresses would not do: their files also lay RAM over the program's addresses.
func refuseWordAddresses(program *elf.File) error {
	var chip, advice string
	switch {
	case program.Machine == elf.EM_TI_C2000:
		chip, advice = "a C2000", "have TI's hex2000 write a file with byte addresses"
	case program.Machine == elf.EM_DSPIC30F:
		chip, advice = "a PIC24 or dsPIC", "use the HEX file that xc16-bin2hex or xc-dsc-bin2hex makes of it"
	case program.Machine == elf.EM_MCHP_PIC && !slices.ContainsFunc(program.Sections, showsPIC18):
		chip, advice = "a PIC10, PIC12 or PIC16", "use the HEX file that XC8 writes beside it"
	default:
		return nil
	}
	return problem.BadInput("word-addresses", "the ELF file is for %s, whose addresses count 16-bit words, not bytes", chip).WithHint("%s", advice)
}

// showsPIC18 looks for what only the one 8-bit PIC with byte addresses has: ID
// and configuration bytes from 0x200000, XC8's name for the access bank, or the two words of a GOTO.
func showsPIC18(section *elf.Section) bool {
	const idLocations = 0x200000
	if isStored(section) && section.Addr >= idLocations || strings.Contains(section.Name, "COMRAM") {
		return true
	}
	// The unused bits of a PIC16's configuration words may be set.
	if !isStored(section) || strings.Contains(section.Name, "config") || section.ReaderAt == nil {
		return false
	}
	var code [4]byte
	_, err := section.ReadAt(code[:], 0)
	return err == nil && code[1] == 0xEF && code[3]>>4 == 0xF
}

// warnOfVirtualAddresses knows a PIC32 by where it has its program and boot
// flash. Both are linked through a window, and programmed at their physical addresses.
func (f *File) warnOfVirtualAddresses(machine elf.Machine) {
	if machine != elf.EM_MIPS {
		return
	}
	const cached, uncached = 0x8000_0000, 0xA000_0000
	for _, window := range []uint64{cached, uncached} {
		for _, physical := range []region.Range{{Start: 0x1D00_0000, End: 0x1E00_0000}, {Start: 0x1FC0_0000, End: 0x1FD0_0000}} {
			if data := f.Image.rangesIn(region.Span(window+physical.Start, physical.Len())); len(data) > 0 {
				f.Warnings = append(f.Warnings, fmt.Sprintf("the addresses are virtual: what is at 0x%08X here is at the physical address 0x%08X "+
					"in a PIC32's HEX file, so give a programmer or bootloader the output of xc32-bin2hex", data[0].Start, data[0].Start-window))
				return
			}
		}
	}
}
