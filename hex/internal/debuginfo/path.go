package debuginfo

import (
	"cmp"
	"debug/dwarf"
	"math"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// place is how far a path has led into a variable.
type place struct {
	// name is the variable and the path so far.
	name   string
	offset uint64
	kind   *dwarf.Entry
	// indexes counts the dimensions of an array that have been used up.
	indexes int
	// last is set while nothing in the variable comes after this place.
	last bool
}

// follow walks path within a variable of size bytes, or of an unknown size if that is 0.
func (p *Program) follow(at place, path string, size uint64) (_ region.Range, err error) {
	for path != "" {
		end := len(path)
		if next := strings.IndexAny(path[1:], ".["); next >= 0 {
			end = 1 + next
		}
		step := path[:end]
		if step[0] == '.' {
			at, err = p.member(at, step[1:])
		} else {
			at, err = p.element(at, step)
		}
		if err != nil {
			return region.Range{}, err
		}
		at.name, path = at.name+step, path[end:]
	}
	length, known := p.sizeOf(at.kind, deepest)
	if at.kind.Tag == dwarf.TagArrayType {
		// An array of open length takes the rest of its variable.
		if length, known = p.sizeOfRows(at.kind, at.indexes, deepest); !known && size > at.offset && p.isOpen(at) {
			length, known = size-at.offset, true
		}
	}
	offsets := region.Span(at.offset, length)
	switch {
	case !known || length == 0:
		return offsets, problem.BadInput("unknown-symbol", "it has no size").WithHint("give it one in the program")
	case offsets.End > cmp.Or(size, math.MaxUint32):
		return offsets, problem.BadInput("unknown-symbol", "it ends %d bytes into a variable of %d", offsets.End, size).
			WithHint("check the index, or make the variable larger")
	}
	return offsets, nil
}

// isOpen reports whether an array of unstated length is the last thing in its variable.
func (p *Program) isOpen(at place) bool {
	lengths := p.dimensions(at.kind)
	return at.last && at.indexes < len(lengths) && lengths[at.indexes] == open
}

func notA(at place, what string) error {
	hint := "name a member as in info.crc, and an element as in table[2]"
	if at.kind.Tag == dwarf.TagPointerType {
		hint = "it is a pointer: name the variable that it points to"
	}
	return problem.BadInput("unknown-symbol", "%s is not %s", at.name, what).WithHint("%s", hint)
}

func (p *Program) element(at place, step string) (place, error) {
	digits, closed := strings.CutSuffix(step[1:], "]")
	index, err := region.ParseNumber(digits)
	if err != nil || !closed || index > math.MaxUint32 {
		return at, problem.BadInput("unknown-symbol", "%s is no index", step).WithHint("write a number in brackets, as in table[2]")
	}
	lengths := p.dimensions(at.kind)
	if at.kind.Tag != dwarf.TagArrayType || len(lengths) == 0 {
		return at, notA(at, "an array")
	}
	if index >= lengths[at.indexes] {
		return at, problem.BadInput("unknown-symbol", "%s has %d elements", at.name, lengths[at.indexes]).WithHint("the first is [0]")
	}
	at.indexes, at.last = at.indexes+1, false
	stride, known := p.sizeOfRows(at.kind, at.indexes, deepest)
	if !known || stride > math.MaxUint32 {
		return at, unreadable("the elements of " + at.name + " have no size")
	}
	if at.offset = region.Span(at.offset, index*stride).End; at.indexes == len(lengths) {
		at.kind, err = p.underlying(at.kind.Val(dwarf.AttrType))
		at.indexes = 0
	}
	return at, err
}

// field is a member of a record, or of one that lends its members to it.
type field struct {
	*dwarf.Entry
	name   string
	offset uint64
}

func (p *Program) member(at place, name string) (place, error) {
	if !isRecord(at.kind) {
		return at, notA(at, "a struct or a union")
	}
	fields, err := p.fields(at.kind)
	if err != nil {
		return at, err
	}
	i := slices.IndexFunc(fields, func(one field) bool { return one.name == name })
	if i < 0 {
		var names []string
		for _, one := range fields {
			names = append(names, one.name)
		}
		return at, problem.BadInput("unknown-symbol", "%s has no member %q", at.name, name).
			WithHint("%s", cmp.Or(suggest.Hint(name, names), "the debug information lists none; "+buildHint))
	}
	found := fields[i]
	if found.Val(dwarf.AttrBitSize) != nil {
		return at, problem.BadInput("bit-field", "it is a bit field, and a region holds whole bytes").
			WithHint("declare it without a width, or stamp the word that holds it")
	}
	at.last = at.last && !slices.ContainsFunc(fields, func(other field) bool { return other != found && other.offset >= found.offset })
	at.offset = region.Span(at.offset, found.offset).End
	at.kind, err = p.underlying(found.Val(dwarf.AttrType))
	return at, err
}

// fields lists a record's own members, and then those of its unnamed members
// and base classes. So of two with one name, the first is the one that C++ means.
func (p *Program) fields(record *dwarf.Entry) (list []field, err error) {
	const mostRecords = 1000
	records := []field{{Entry: record}}
	for i := 0; i < min(len(records), mostRecords); i++ {
		children, err := p.children(records[i].Entry)
		if err != nil {
			return nil, err
		}
		for _, child := range children {
			offset, known := offsetOf(child)
			// A static member is only declared here.
			if child.Tag != dwarf.TagMember && child.Tag != dwarf.TagInheritance || !known || child.Val(dwarf.AttrDeclaration) != nil {
				continue
			}
			offset = region.Span(records[i].offset, offset).End
			if name, _ := child.Val(dwarf.AttrName).(string); name != "" {
				list = append(list, field{child, name, offset})
			} else if inner, err := p.underlying(child.Val(dwarf.AttrType)); err == nil && isRecord(inner) {
				records = append(records, field{Entry: inner, offset: offset})
			}
		}
	}
	return list, nil
}
