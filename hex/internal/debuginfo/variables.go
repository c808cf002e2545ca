// Package debuginfo finds the members of a program's variables in its DWARF.
//
// It reads the entries itself, since debug/dwarf's types lack C++ base classes
// and _Atomic, and put a static member at the start of its class.
package debuginfo

import (
	"debug/dwarf"
	"debug/elf"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const buildHint = `compile with -g (-gdwarf-2 for avr-gcc), without -gsplit-dwarf or -fdebug-types-section, and do not strip the file; that leaves the program's bytes as they are`

// deepest ends a chain of references that a damaged file has bent into a circle.
const deepest = 64

// Program is the debug information of a linked program.
type Program struct {
	data    *dwarf.Data
	symbols []elf.Symbol
	// placed are the variables that have a fixed address, and named all by their names.
	placed map[uint64][]dwarf.Offset
	named  map[string][]dwarf.Offset
	// pointerSize serves compilers that give their pointer types no size.
	pointerSize uint64
}

// Read lists the variables of a program.
func Read(file *elf.File) (*Program, error) {
	if file.Section(".debug_info") == nil && file.Section(".zdebug_info") == nil {
		return nil, problem.BadInput("no-debug-info", "the ELF file has no debug information").WithHint(buildHint)
	}
	data, err := file.DWARF()
	if err != nil {
		return nil, unreadable(err)
	}
	p := &Program{data: data, placed: map[uint64][]dwarf.Offset{}, named: map[string][]dwarf.Offset{}}
	if p.symbols, err = file.Symbols(); err != nil {
		return nil, unreadable(err)
	}
	for entries := data.Reader(); ; {
		entry, err := entries.Next()
		switch {
		case err != nil:
			return nil, unreadable(err)
		case entry == nil:
			return p, nil
		case entry.Tag == dwarf.TagVariable:
			p.pointerSize = uint64(entries.AddressSize())
			p.add(entry, file.Data == elf.ELFDATA2MSB)
		}
	}
}

func unreadable(cause any) error {
	return problem.BadInput("no-debug-info", "the ELF file's debug information cannot be read: %v", cause).
		WithHint(`build it again with plain -g, or give the region a "start" and a "length"`)
}

func (p *Program) add(variable *dwarf.Entry, bigEndian bool) {
	const opAddress, opIndexedAddress = 0x03, 0xA1
	location, _ := variable.Val(dwarf.AttrLocation).([]byte)
	if len(location) == 1+int(p.pointerSize) && location[0] == opAddress {
		digits := slices.Clone(location[1:])
		if !bigEndian {
			slices.Reverse(digits)
		}
		var address uint64
		for _, digit := range digits {
			address = address<<8 | uint64(digit)
		}
		p.placed[address] = append(p.placed[address], variable.Offset)
	} else if variable.Val(dwarf.AttrExternal) == nil && (len(location) == 0 || location[0] != opIndexedAddress) {
		return // a function's own, which no symbol names
	}
	for _, key := range []dwarf.Attr{dwarf.AttrName, dwarf.AttrLinkageName} {
		if name, ok := variable.Val(key).(string); ok {
			p.named[name] = append(p.named[name], variable.Offset)
		}
	}
}

// Member follows a path such as ".slots[1].crc" into the variable of a symbol
// with size bytes, or with none if that is unknown. It counts from the variable's start.
func (p *Program) Member(symbol string, size uint64, path string) (region.Range, error) {
	var found []region.Range
	var failure error
	for _, kind := range p.typesOf(symbol, size) {
		offsets, err := p.follow(place{name: symbol, kind: kind, last: true}, path, size)
		if err == nil && !slices.Contains(found, offsets) {
			found = append(found, offsets)
		} else if failure == nil {
			failure = err
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return region.Range{}, problem.BadInput("ambiguous-symbol", "the program's files disagree on where %q lies in its variable", symbol+path).
			WithHint("give the variable one type, and a name of its own")
	case failure != nil:
		return region.Range{}, fmt.Errorf("symbol %q: %w", symbol+path, failure)
	default:
		return region.Range{}, problem.BadInput("no-debug-info", "symbol %q names a member, and the debug information has no type for %q", symbol+path, symbol).
			WithHint(buildHint)
	}
}

// typesOf prefers the variable that has both the symbol's address and its name,
// which may be mangled: those that the linker dropped all have the address 0.
// Failing that, a declaration serves for what assembly or the linker defines.
func (p *Program) typesOf(symbol string, size uint64) (types []*dwarf.Entry) {
	var variables []dwarf.Offset
	for _, known := range p.symbols {
		if known.Name != symbol {
			continue
		}
		for _, variable := range p.placed[known.Value] {
			if name, _ := p.inherited(variable, dwarf.AttrName).(string); name == symbol || name != "" && isDecorated(symbol, name) {
				variables = append(variables, variable)
			}
		}
	}
	byName := len(variables) == 0
	if byName {
		variables = p.named[symbol]
	}
	for _, variable := range variables {
		kind, err := p.underlying(p.inherited(variable, dwarf.AttrType))
		if err != nil {
			continue
		}
		if stated, known := p.sizeOf(kind, deepest); !byName || !known || size == 0 || stated == size {
			types = append(types, kind)
		}
	}
	return types
}

// isDecorated knows what becomes of a name in a symbol table: a suffix or a
// prefix for a static variable, an underscore, and C++'s mangling.
func isDecorated(symbol, name string) bool {
	return slices.Contains(strings.FieldsFunc(symbol, func(r rune) bool { return r == '.' || r == '$' }), name) || symbol == "_"+name ||
		strings.HasPrefix(symbol, "_Z") && strings.Contains(symbol, strconv.Itoa(len(name))+name)
}

// inherited gives an attribute of an entry, or of the declaration that the entry completes.
func (p *Program) inherited(at dwarf.Offset, key dwarf.Attr) any {
	for range deepest {
		entry, _, err := p.entryAt(at)
		if err != nil {
			break
		}
		if value := entry.Val(key); value != nil {
			return value
		}
		var refers bool
		if at, refers = entry.Val(dwarf.AttrSpecification).(dwarf.Offset); !refers {
			if at, refers = entry.Val(dwarf.AttrAbstractOrigin).(dwarf.Offset); !refers {
				break
			}
		}
	}
	return nil
}

// entryAt returns an entry, and a reader that stands behind it.
func (p *Program) entryAt(at dwarf.Offset) (*dwarf.Entry, *dwarf.Reader, error) {
	entries := p.data.Reader()
	entries.Seek(at)
	entry, err := entries.Next()
	if err != nil || entry == nil {
		return nil, nil, unreadable(fmt.Sprintf("there is no entry at 0x%X", at))
	}
	return entry, entries, nil
}

func (p *Program) children(parent *dwarf.Entry) (list []*dwarf.Entry, err error) {
	_, entries, err := p.entryAt(parent.Offset)
	if err != nil || !parent.Children {
		return nil, err
	}
	for last := parent.Offset; ; entries.SkipChildren() {
		child, err := entries.Next()
		switch {
		case err != nil:
			return nil, unreadable(err)
		case child == nil || child.Tag == 0:
			return list, nil
		case child.Offset <= last:
			return nil, unreadable("its entries run in a circle")
		}
		list, last = append(list, child), child.Offset
	}
}
