package hex_test

import (
	"debug/elf"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// linked is a section as a toolchain lays it out. Without data it is NOBITS, and reserves 16 bytes.
type linked struct {
	name      string
	run, load uint32
	data      string
	// loose follows the data in its segment, and variable is the size of a symbol "v" at the start.
	loose    string
	variable uint32
	empty    bool
}

// linkELF gives each section a segment of its own.
func linkELF(machine elf.Machine, sections ...linked) []byte {
	pack := plainELF.pack
	start := uint32(52 + 32*len(sections))
	var segments, body []byte
	names, symbols, table := []byte("\x00v\x00"), make([]byte, 16), make([]byte, 40)
	for i, s := range sections {
		offset, kind, size := start+uint32(len(body)), elf.SHT_PROGBITS, uint32(len(s.data))
		if s.data == "" && !s.empty {
			kind, size = elf.SHT_NOBITS, 16
		}
		if s.load == 0 {
			s.load = s.run
		}
		stored := uint32(len(s.data + s.loose))
		segments = append(segments, pack(elf.Prog32{Type: uint32(elf.PT_LOAD), Off: offset, Vaddr: s.run, Paddr: s.load, Filesz: stored, Memsz: max(size, stored)})...)
		table = append(table, pack(elf.Section32{Name: uint32(len(names)), Type: uint32(kind), Flags: uint32(elf.SHF_ALLOC | elf.SHF_WRITE), Addr: s.run, Off: offset, Size: size})...)
		if s.variable > 0 {
			symbols = append(symbols, pack(elf.Sym32{Name: 1, Value: s.run, Size: s.variable, Info: byte(elf.STT_OBJECT), Shndx: uint16(i + 1)})...)
		}
		names, body = append(names, s.name+"\x00"...), append(body, s.data+s.loose...)
	}
	end, count := start+uint32(len(body)), uint16(len(sections))
	table = append(table, pack(
		elf.Section32{Type: uint32(elf.SHT_STRTAB), Off: end, Size: uint32(len(names))},
		elf.Section32{Type: uint32(elf.SHT_SYMTAB), Off: end + uint32(len(names)), Size: uint32(len(symbols)), Link: uint32(count + 1)})...)
	header := pack(elf.Header32{
		Ident: [16]byte{0x7F, 'E', 'L', 'F', 1, 1, 1}, Type: uint16(elf.ET_EXEC), Machine: uint16(machine), Version: 1,
		Phoff: 52, Shoff: end + uint32(len(names)+len(symbols)), Ehsize: 52, Phentsize: 32, Phnum: count, Shentsize: 40, Shnum: count + 3, Shstrndx: count + 1,
	})
	return slices.Concat(header, segments, body, names, symbols, table)
}

func TestVariablesInRAMAreToldFromReservedFlash(t *testing.T) {
	t.Parallel()
	code, bss := linked{name: ".text", run: 0x0800_0000, data: "code"}, linked{name: ".bss", run: 0x1000_0100}
	for name, c := range map[string]struct {
		machine  elf.Machine
		sections []linked
		inRAM    bool
	}{
		"TI on an MSP430":             {elf.EM_MSP430, []linked{{name: ".text", run: 0x4400, data: "code"}, {name: ".data", run: 0x2400, variable: 4}}, true},
		"a part of .data in flash":    {elf.EM_ARM, []linked{code, bss, {name: ".data.cal", run: 0x0800_F000, variable: 4}}, false},
		"a part of .data elsewhere":   {elf.EM_RISCV, []linked{code, {name: ".data.cal", run: 0x8000_0000, variable: 4}}, true},
		"a part of an MSP430's .data": {elf.EM_MSP430, []linked{{name: ".text", run: 0x4400, data: "code"}, {name: ".stack", run: 0x4300}, {name: ".data:cal", run: 0x2400, variable: 4}}, true},
		"IAR":                         {elf.EM_ARM, []linked{code, {name: "P2 rw", run: 0x1000_2000, variable: 4}}, true},
		"later IAR":                   {elf.EM_RISCV, []linked{code, {name: "P2-1", run: 0x8000_0000, variable: 4}}, true},
		"Keil, zeroed only":           {elf.EM_ARM, []linked{code, {name: "RW_IRAM2", run: 0x1000_0000, variable: 4}}, true},
		"Keil, compressed":            {elf.EM_ARM, []linked{code, {name: "RW", run: 0x2000_0000, load: 0x0800_0004, data: "pack", variable: 40}}, true},
		"Keil, a small variable":      {elf.EM_ARM, []linked{code, {name: "RW", run: 0x2000_0000, load: 0x0800_0004, data: "pack", variable: 2}, {name: "RW", run: 0x2000_0100}}, true},
		"Keil, not compressed":        {elf.EM_ARM, []linked{code, {name: "RW", run: 0x2000_0000, load: 0x0800_0004, data: "data", variable: 4}, {name: "RW", run: 0x2000_0008}}, false},
		"XC32":                        {elf.EM_MIPS, []linked{{name: ".dinit", run: 0x9D00_0000, data: "init"}, {name: ".sdata", run: 0xA000_0000, data: "data", variable: 4}}, true},
		"a program that runs in RAM":  {elf.EM_ARM, []linked{{name: ".data", run: 0x2000_0000, data: "data", variable: 4}}, false},
		"any name in Arm's SRAM":      {elf.EM_ARM, []linked{code, {name: ".shared", run: 0x2400_0000, variable: 4}}, true},
		"any name beside .bss":        {elf.EM_RISCV, []linked{code, bss, {name: ".retained", run: 0x1000_0000, variable: 4}}, true},
		"a second RAM":                {elf.EM_ARM, []linked{code, {name: ".ram_d2", run: 0x3000_0000, variable: 4}}, true},
		"reserved flash":              {elf.EM_ARM, []linked{code, bss, {name: ".user_data", run: 0x0800_F800, variable: 4}}, false},
		"flash reserved by IAR":       {elf.EM_ARM, []linked{code, {name: "P3", run: 0x0800_F800, variable: 4}}, false},
		"one-time memory":             {elf.EM_ARM, []linked{code, bss, {name: ".params", run: 0x1FFF_7800, variable: 4}}, false},
	} {
		t.Run(name, func(t *testing.T) {
			file, err := parse(linkELF(c.machine, c.sections...), hex.ReadOptions{})
			must(t, err)
			if _, err = file.Symbol("v"); c.inRAM {
				wantRefusal(t, err, "symbol-in-ram", "no place in the image")
			} else {
				must(t, err)
			}
		})
	}
}

func TestAnEmptyDataSectionLiesWhereItsBytesWould(t *testing.T) {
	t.Parallel()
	code, settings := linked{name: ".text", run: 0x8000, data: "code"}, linked{name: ".settings", run: 0xF000, data: "keep"}
	data := linked{name: ".data", run: 0x2000_0000, empty: true}
	for name, c := range map[string]struct {
		sections []linked
		want     uint64
	}{
		"after the code":              {[]linked{code, data}, 0x8004},
		"after aligned constants":     {[]linked{code, {name: ".rodata", run: 0x8010, data: "text"}, data}, 0x8014},
		"not after distant settings":  {[]linked{code, settings, data}, 0x8004},
		"where the linker has put it": {[]linked{code, settings, data, {name: ".bss", run: 0x2000_0000, load: 0x9000}}, 0x9000},
	} {
		file, err := parse(linkELF(elf.EM_ARM, c.sections...), hex.ReadOptions{})
		must(t, err)
		if got, err := file.Section(".data"); got != region.Span(c.want, 0) || err != nil {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestOnlyAPIC18CountsBytes(t *testing.T) {
	t.Parallel()
	code := linked{name: "text0", run: 0x20, data: "\x55\x30\x8C\x00"}
	_, err := parse(linkELF(elf.EM_MCHP_PIC, code, linked{name: "config", run: 0x8007, data: "\xE4\xEF\xFF\xFF"}), hex.ReadOptions{})
	wantRefusal(t, err, "word-addresses", "PIC16")
	_, err = parse(linkELF(elf.EM_DSPIC30F, code), hex.ReadOptions{})
	wantRefusal(t, err, "word-addresses", "PIC24")
	for _, sign := range []linked{{name: "config", run: 0x30_0000, data: "\x00\x08"}, {name: "cstackCOMRAM", run: 1}, {name: "init", data: "\x10\xEF\x00\xF0"}} {
		file, err := parse(linkELF(elf.EM_MCHP_PIC, code, sign), hex.ReadOptions{})
		must(t, err)
		if got := file.Image.Read(region.Span(0x20, 4), 0); string(got) != code.data {
			t.Errorf("with %s: got % X", sign.name, got)
		}
	}
}

func TestELFWarnings(t *testing.T) {
	t.Parallel()
	badLink := linkELF(elf.EM_ARM, linked{name: ".text", run: 0x100, data: "code", variable: 4})
	const linkFromEnd = 16
	binary.LittleEndian.PutUint32(badLink[len(badLink)-linkFromEnd:], 0)
	for _, c := range []struct {
		content []byte
		warning string
	}{
		{linkELF(elf.EM_ARM, linked{name: ".text", run: 0x100, data: "code", loose: "\x00\x00hash"}), "the 6 bytes at 0x00000104 are in a segment but in no section"},
		{linkELF(elf.EM_ARM, linked{name: ".text", run: 0x100, data: "code", loose: "\x00\x00\xFF\xFF"}), ""},
		{linkELF(elf.EM_MIPS, linked{name: ".text", run: 0xBD00_1000, data: "code"}), "physical address 0x1D001000"},
		{linkELF(elf.EM_MIPS, linked{name: ".text", run: 0x9D00_1000, load: 0x1D00_1000, data: "code"}), ""},
		{badLink, "the symbol table is malformed"},
	} {
		file, err := parse(c.content, hex.ReadOptions{})
		must(t, err)
		if got := strings.Join(file.Warnings, "\n"); file.Image.Size() != 4 || !strings.Contains(got, c.warning) || c.warning == "" && got != "" {
			t.Errorf("got %v and %q, want %q", file.Image.Ranges(), got, c.warning)
		}
	}
	file, err := parse(badLink, hex.ReadOptions{})
	must(t, err)
	_, err = file.Symbol("v")
	wantRefusal(t, err, "bad-record", "symbol table")
}
