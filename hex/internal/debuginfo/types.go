package debuginfo

import (
	"debug/dwarf"
	"encoding/binary"
	"math"
	"math/bits"
)

// underlying follows a reference to a type, past other names and qualifiers.
func (p *Program) underlying(reference any) (*dwarf.Entry, error) {
	for range deepest {
		at, ok := reference.(dwarf.Offset)
		if !ok {
			return nil, unreadable("a type is missing, or lies in a section of its own")
		}
		kind, _, err := p.entryAt(at)
		if err != nil {
			return nil, err
		}
		switch kind.Tag {
		case dwarf.TagTypedef, dwarf.TagConstType, dwarf.TagVolatileType, dwarf.TagRestrictType, dwarf.TagAtomicType, dwarf.TagPackedType:
			reference = kind.Val(dwarf.AttrType)
		default:
			return kind, nil
		}
	}
	return nil, unreadable("a type is defined by itself")
}

func isRecord(kind *dwarf.Entry) bool {
	return kind.Tag == dwarf.TagStructType || kind.Tag == dwarf.TagUnionType || kind.Tag == dwarf.TagClassType
}

func number(entry *dwarf.Entry, key dwarf.Attr) (value uint64, ok bool) {
	signed, ok := entry.Val(key).(int64)
	return uint64(signed), ok
}

func (p *Program) sizeOf(kind *dwarf.Entry, depth int) (size uint64, known bool) {
	switch size, known = number(kind, dwarf.AttrByteSize); {
	case known || depth == 0:
		return size, known
	case kind.Tag == dwarf.TagPointerType:
		return p.pointerSize, true
	case kind.Tag == dwarf.TagArrayType:
		return p.sizeOfRows(kind, 0, depth)
	}
	return 0, false
}

// open is the length of an array that leaves it to its initialiser.
const open = math.MaxUint64

// dimensions are the lengths of an array, outermost first.
func (p *Program) dimensions(array *dwarf.Entry) (lengths []uint64) {
	children, _ := p.children(array) // an array without dimensions has no size, which is reported
	for _, child := range children {
		if child.Tag != dwarf.TagSubrangeType {
			continue
		}
		length, known := number(child, dwarf.AttrCount)
		if last, bounded := number(child, dwarf.AttrUpperBound); bounded {
			length, known = last+1, true
		}
		if !known || length == 0 || length > math.MaxUint32 {
			length = open
		}
		lengths = append(lengths, length)
	}
	return lengths
}

// sizeOfRows is the size of what is left of an array after some indexes.
func (p *Program) sizeOfRows(array *dwarf.Entry, indexes, depth int) (size uint64, known bool) {
	element, err := p.underlying(array.Val(dwarf.AttrType))
	lengths := p.dimensions(array)
	if err != nil || len(lengths) == 0 {
		return 0, false
	}
	size, known = p.sizeOf(element, depth-1)
	for _, length := range lengths[indexes:] {
		var overflow uint64
		overflow, size = bits.Mul64(size, length)
		known = known && length != open && overflow == 0
	}
	return size, known
}

// offsetOf is where a member or a base class starts. DWARF 2 gives that as a little program.
func offsetOf(member *dwarf.Entry) (offset uint64, known bool) {
	const opConstant, opPlus, opPlusConstant = 0x10, 0x22, 0x23
	switch location := member.Val(dwarf.AttrDataMemberLoc).(type) {
	case nil: // as in a union
		return 0, true
	case int64:
		return uint64(location), location >= 0
	case []byte:
		if len(location) < 2 {
			return 0, false
		}
		offset, length := binary.Uvarint(location[1:])
		rest := location[1+max(length, 0):]
		return offset, length > 0 && (location[0] == opPlusConstant && len(rest) == 0 || location[0] == opConstant && len(rest) == 1 && rest[0] == opPlus)
	}
	return 0, false
}
