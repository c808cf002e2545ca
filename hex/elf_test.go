package hex_test

import (
	"debug/elf"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// testELF is a small ARM program: code at 0x8000, and data that runs at 0x20000000 and is stored after the code.
type testELF struct {
	wide  bool
	order binary.AppendByteOrder
	kind  elf.Type
	// withoutSections drops the section table; mapsHeaders starts the first segment at the file's first byte.
	withoutSections, mapsHeaders bool
	// debugOnly empties the sections, as objcopy --only-keep-debug does.
	debugOnly bool
	// unplaced leaves every load address 0, and has no initialised data.
	unplaced bool
}

// pack lays out fields; a uint64 is as wide as the file's class.
func (e testELF) pack(fields ...any) (packed []byte) {
	for _, field := range fields {
		if word, ok := field.(uint64); ok && !e.wide {
			field = uint32(word)
		}
		packed, _ = binary.Append(packed, e.order.(binary.ByteOrder), field)
	}
	return packed
}

func (e testELF) bytes() []byte {
	const code, data, strings, symbols, sections = 0x100, 0x108, 0x110, 0x200, 0x300
	names := []byte{0}
	name := func(text string) uint32 {
		names = append(append(names, text...), 0)
		return uint32(len(names) - len(text) - 1)
	}
	segment := func(offset, address, load, size uint64) []byte {
		stored := size
		if e.unplaced {
			if load = 0; offset == data {
				stored = 0
			}
		}
		if e.wide {
			return e.pack(elf.Prog64{Type: uint32(elf.PT_LOAD), Off: offset, Vaddr: address, Paddr: load, Filesz: stored, Memsz: size})
		}
		return e.pack(uint32(elf.PT_LOAD), offset, address, load, stored, size, uint64(0), uint64(0))
	}
	symbol := func(text string, kind elf.SymType, section elf.SectionIndex, value, size uint64) []byte {
		if e.wide {
			return e.pack(name(text), uint8(kind), uint8(0), uint16(section), value, size)
		}
		return e.pack(name(text), value, size, uint8(kind), uint8(0), uint16(section))
	}
	section := func(text string, kind elf.SectionType, flags elf.SectionFlag, address, offset, size uint64) []byte {
		const stringSection = uint32(5)
		if (e.debugOnly || e.unplaced && offset == data) && kind == elf.SHT_PROGBITS {
			kind = elf.SHT_NOBITS
		}
		return e.pack(name(text), uint32(kind), uint64(flags), address, offset, size, stringSection, uint32(0), uint64(0), uint64(0))
	}
	symbolTable := slices.Concat(symbol("", 0, 0, 0, 0), symbol("main", elf.STT_FUNC, 1, 0x8001, 4),
		symbol("fw_version", elf.STT_OBJECT, 2, 0x2000_0004, 3), symbol("counter", elf.STT_OBJECT, 3, 0x2000_0008, 4),
		symbol("twice", elf.STT_OBJECT, 1, 0x8004, 2), symbol("twice", elf.STT_OBJECT, 1, 0x8006, 2),
		symbol("app_end", elf.STT_NOTYPE, elf.SHN_ABS, 0xF000, 0), symbol("missing", elf.STT_NOTYPE, elf.SHN_UNDEF, 0, 0))
	table := [][]byte{
		section("", elf.SHT_NULL, 0, 0, 0, 0),
		section(".text", elf.SHT_PROGBITS, elf.SHF_ALLOC|elf.SHF_EXECINSTR, 0x8000, code, 8),
		section(".data", elf.SHT_PROGBITS, elf.SHF_ALLOC, 0x2000_0000, data, 8),
		section(".bss", elf.SHT_NOBITS, elf.SHF_ALLOC, 0x2000_0008, strings, 64),
		section(".serial", elf.SHT_NOBITS, elf.SHF_ALLOC, 0xF800, strings, 16),
		section(".strtab", elf.SHT_STRTAB, 0, 0, strings, symbols-strings),
		section(".symtab", elf.SHT_SYMTAB, 0, 0, symbols, uint64(len(symbolTable))),
	}
	tableAt, count, nameSection := uint64(sections), uint16(len(table)), uint16(5)
	if e.withoutSections {
		tableAt, count, nameSection = 0, 0, 0
	}
	first := segment(code, 0x8000, 0x8000, 8)
	if e.mapsHeaders {
		first = segment(0, 0x8000-code, 0x8000-code, code+8)
	}
	ident := [16]byte{0x7F, 'E', 'L', 'F', 1, 1, 1}
	if e.wide {
		ident[elf.EI_CLASS] = 2
	}
	if e.order == binary.BigEndian {
		ident[elf.EI_DATA] = 2
	}
	const segments = 64
	file := make([]byte, sections)
	copy(file, e.pack(ident, uint16(e.kind), uint16(elf.EM_ARM), uint32(1), uint64(0x8001), uint64(segments), tableAt,
		uint32(0), uint16(segments), uint16(len(first)), uint16(2), uint16(len(table[0])), count, nameSection))
	copy(file[segments:], append(first, segment(data, 0x2000_0000, 0x8008, 8)...))
	copy(file[code:], "the codethe data")
	copy(file[strings:], names)
	copy(file[symbols:], symbolTable)
	return append(file, slices.Concat(table...)...)
}

var plainELF = testELF{order: binary.LittleEndian, kind: elf.ET_EXEC}

func TestELFInEveryClassAndOrder(t *testing.T) {
	t.Parallel()
	for _, wide := range []bool{false, true} {
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			t.Run(fmt.Sprint(wide, order), func(t *testing.T) {
				file, err := parse(testELF{wide: wide, order: order, kind: elf.ET_EXEC, mapsHeaders: true}.bytes(), hex.ReadOptions{})
				must(t, err)
				sameData(t, file.Image, imageOf(t, at(0x8000, "the codethe data")))
				if entry, _ := file.Image.Entry(); entry != 0x8001 || file.Machine != "arm" {
					t.Errorf("got entry 0x%X on %q", entry, file.Machine)
				}
				for name, want := range map[string]region.Range{
					"main": region.Span(0x8000, 4), "fw_version": region.Span(0x800C, 3), "app_end": region.Span(0xF000, 0),
					".data": region.Span(0x8008, 8), ".serial": region.Span(0xF800, 16),
				} {
					find := file.Symbol
					if name[0] == '.' {
						find = file.Section
					}
					if got, err := find(name); got != want {
						t.Errorf("%s: got %v, %v, want %v", name, got, err, want)
					}
				}
			})
		}
	}
}

func TestELFNamesThatCannotBeUsed(t *testing.T) {
	t.Parallel()
	file, err := parse(plainELF.bytes(), hex.ReadOptions{})
	must(t, err)
	for name, code := range map[string]string{"fw_verison": "unknown-symbol", "missing": "unknown-symbol", "twice": "ambiguous-symbol", "counter": "symbol-in-ram"} {
		_, err := file.Symbol(name)
		wantRefusal(t, err, code, name)
	}
	_, err = file.Section(".strtab")
	wantRefusal(t, err, "unknown-section", ".strtab")
	_, err = rewrite(t, file.Image, hex.WriteOptions{Format: hex.IntelHex}).Symbol("main")
	wantRefusal(t, err, "not-elf", "this one is Intel HEX")
}

func TestELFWithoutSections(t *testing.T) {
	t.Parallel()
	stripped := plainELF
	stripped.withoutSections = true
	file, err := parse(stripped.bytes(), hex.ReadOptions{})
	must(t, err)
	sameData(t, file.Image, imageOf(t, at(0x8000, "the codethe data")))

	_, err = parse(stripped.bytes()[:0x10A], hex.ReadOptions{})
	wantRefusal(t, err, "truncated", "segment 1")

	stripped.mapsHeaders = true
	_, err = parse(stripped.bytes(), hex.ReadOptions{})
	wantRefusal(t, err, "no-sections", "mixes the file's headers")
}

func TestELFWithoutLoadAddresses(t *testing.T) {
	t.Parallel()
	unplaced := plainELF
	unplaced.unplaced = true
	file, err := parse(unplaced.bytes(), hex.ReadOptions{})
	must(t, err)
	sameData(t, file.Image, imageOf(t, at(0x8000, "the code")))
}

func TestELFRefusals(t *testing.T) {
	t.Parallel()
	object := plainELF
	object.kind = elf.ET_REL
	_, err := parse(object.bytes(), hex.ReadOptions{})
	wantRefusal(t, err, "not-linked", "ET_REL")

	symbols := plainELF
	symbols.debugOnly = true
	_, err = parse(symbols.bytes(), hex.ReadOptions{})
	wantRefusal(t, err, "debug-only", "its code has been taken out")

	const machineAt = 18
	words := plainELF.bytes()
	binary.LittleEndian.PutUint16(words[machineAt:], uint16(elf.EM_TI_C2000))
	_, err = parse(words, hex.ReadOptions{})
	wantRefusal(t, err, "word-addresses", "16-bit words")

	content := plainELF.bytes()
	for length := len(elf.ELFMAG); length < len(content); length += 7 {
		_, err = parse(content[:length], hex.ReadOptions{})
		wantRefusal(t, err, "truncated", "cut off")
	}
}
