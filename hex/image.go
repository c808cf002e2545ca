// Package hex holds firmware as a sparse Image, and reads and writes the files
// that carry it: Intel HEX, S-record, TI-TXT, raw binary, DFU, DfuSe, UF2 and
// ELF.
//
// A file's format is recognised by its content, never by its name. A damaged
// file is refused with the line or block and the cause.
package hex

import (
	"bytes"
	"crypto/sha256"
	"iter"
	"math"

	"github.com/fwpkg/fwpkg/region"
)

// Erased is the value of a byte of blank flash, and the default for gaps.
const Erased byte = 0xFF

// everywhere is every address that an image can hold.
var everywhere = region.Range{End: math.MaxUint64}

// Image is bytes at addresses, with gaps between them, and an optional entry
// point. The zero value is empty and ready to use. Any number of goroutines
// may read or clone an image while none changes it. A method that fails leaves
// the image as it was.
type Image struct {
	root     *node
	entry    uint64
	hasEntry bool
}

// Segment is a run of bytes at an address.
type Segment struct {
	Address uint64
	Data    []byte
}

// Range is the addresses that the segment occupies.
func (s Segment) Range() region.Range { return region.Span(s.Address, uint64(len(s.Data))) }

// within returns the part of s that lies in r, which must overlap it.
func (s Segment) within(r region.Range) Segment {
	both := s.Range().Intersect(r)
	start, end := both.Start-s.Address, both.End-s.Address
	return Segment{both.Start, s.Data[start:end:end]}
}

// Clone returns an independent image in constant time; the bytes are shared.
func (m *Image) Clone() *Image {
	clone := *m
	return &clone
}

// Size is the number of data bytes, gaps not counted.
func (m *Image) Size() uint64 { return m.root.size() }

// Entry returns the address where execution starts, if the image has one.
func (m *Image) Entry() (address uint64, ok bool) { return m.entry, m.hasEntry }

// SetEntry sets the address where execution starts.
func (m *Image) SetEntry(address uint64) { m.entry, m.hasEntry = address, true }

// Bounds is the range from the first data byte to the last.
func (m *Image) Bounds() region.Range {
	if m.root == nil {
		return region.Range{}
	}
	return region.Range{Start: m.root.first().Address, End: m.root.last().Range().End}
}

// Chunks yields the data in r in address order without copying it, so the
// bytes must not be changed. A contiguous run may come in several chunks.
func (m *Image) Chunks(r region.Range) iter.Seq[Segment] {
	return func(yield func(Segment) bool) { m.root.walk(r, yield) }
}

// Ranges is the set of addresses that hold data.
func (m *Image) Ranges() region.Set { return m.rangesIn(everywhere) }

func (m *Image) rangesIn(r region.Range) region.Set {
	// Counting first spares a large set the garbage of growing.
	count, end := 0, everywhere.End
	for chunk := range m.Chunks(r) {
		if chunk.Address != end {
			count++
		}
		end = chunk.Range().End
	}
	if count == 0 {
		return nil
	}
	set := make(region.Set, 0, count)
	for chunk := range m.Chunks(r) {
		set = extend(set, chunk.Range())
	}
	return set
}

// extend adds a range that lies above everything in set.
func extend(set region.Set, r region.Range) region.Set {
	if last := len(set) - 1; last >= 0 && set[last].End == r.Start {
		set[last].End = r.End
		return set
	}
	return append(set, r)
}

// Segments returns a copy of the data as contiguous runs in address order.
// Ranges and Chunks give the same without the copy.
func (m *Image) Segments() []Segment {
	var segments []Segment
	for _, r := range m.Ranges() {
		segments = append(segments, Segment{r.Start, m.Read(r, Erased)})
	}
	return segments
}

// Read returns a copy of the bytes in r, with fill in the gaps. It allocates
// all of r, so pass an untrusted range through CheckSize first.
func (m *Image) Read(r region.Range, fill byte) []byte {
	data := make([]byte, r.Len())
	m.readInto(data, r.Start, fill)
	return data
}

func (m *Image) readInto(data []byte, address uint64, fill byte) {
	done := uint64(0)
	for chunk := range m.Chunks(region.Span(address, uint64(len(data)))) {
		offset := chunk.Address - address
		setAll(data[done:offset], fill)
		done = offset + uint64(copy(data[offset:], chunk.Data))
	}
	setAll(data[done:], fill)
}

func setAll(data []byte, value byte) {
	if len(data) == 0 {
		return
	}
	data[0] = value
	for done := 1; done < len(data); done *= 2 {
		copy(data[done:], data[:done])
	}
}

// SHA256 is the hash of the data bytes in address order.
func (m *Image) SHA256() [sha256.Size]byte {
	hash := sha256.New()
	for chunk := range m.Chunks(everywhere) {
		hash.Write(chunk.Data)
	}
	return [sha256.Size]byte(hash.Sum(nil))
}

// Conflicts is the set of addresses where both images have data and it differs.
func (m *Image) Conflicts(other *Image) region.Set {
	var set region.Set
	for theirs := range other.Chunks(m.Bounds()) {
		for ours := range m.Chunks(theirs.Range()) {
			facing := theirs.within(ours.Range()).Data
			if bytes.Equal(ours.Data, facing) {
				continue
			}
			for i, b := range ours.Data {
				if b != facing[i] {
					set = extend(set, region.Span(ours.Address+uint64(i), 1))
				}
			}
		}
	}
	return set
}
