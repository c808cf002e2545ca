package hex

import (
	"bytes"
	"math"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// MaxSize is the most data that an image may hold, fill included.
const MaxSize = 1 << 30

// fillBlock is the size of the one buffer that all of a fill's chunks share.
const fillBlock = 64 << 10

// crowded is the size of the two nodes that filling a gap takes. Where gaps
// come more often than that, a copy of the bytes is smaller.
const crowded = 112

// CheckSize refuses an amount of image data over MaxSize.
func CheckSize(size uint64) error {
	if size > MaxSize {
		return problem.BadInput("image-too-large", "%d bytes (%s) of image data is over the limit of %s",
			size, region.FormatSize(size), region.FormatSize(MaxSize)).
			WithHint("check the addresses and lengths; filled gaps count as data")
	}
	return nil
}

// Add copies data into the image. It may overlap bytes that are equal;
// differing bytes are refused with the code "overlap".
func (m *Image) Add(address uint64, data []byte) error {
	var added Image
	if err := added.Write(address, data); err != nil {
		return err
	}
	return m.Merge(&added)
}

// Write copies data into the image, replacing whatever is there.
func (m *Image) Write(address uint64, data []byte) error {
	r := Segment{address, data}.Range()
	if r.Len() != uint64(len(data)) {
		return overflowError(address, uint64(len(data)))
	}
	if r.Empty() {
		return nil
	}
	below, _, above := m.root.cut(r)
	if err := CheckSize(below.size() + r.Len() + above.size()); err != nil {
		return err
	}
	m.root = join(join(below, newNode(nil, Segment{address, bytes.Clone(data)}, nil)), above)
	return nil
}

func overflowError(address, length uint64) error {
	return problem.BadInput("address-overflow", "%d bytes at 0x%08X run past the last address", length, address).
		WithHint("check the address")
}

// Merge adds all of other, as Add does. The image keeps its own entry point,
// and takes other's if it has none.
func (m *Image) Merge(other *Image) error {
	if conflicts := m.Conflicts(other); len(conflicts) > 0 {
		first := region.Span(conflicts[0].Start, 1)
		return problem.Refused("overlap", "the data differs at %v: 0x%02X is there already, not 0x%02X",
			conflicts[0], m.Read(first, Erased)[0], other.Read(first, Erased)[0]).
			WithHint("link the parts to separate addresses")
	}
	if m.root == nil {
		m.root = other.root
	} else if err := m.fillFrom(other); err != nil {
		return err
	}
	if !m.hasEntry {
		m.entry, m.hasEntry = other.Entry()
	}
	return nil
}

// fillFrom shares the data of other that falls into the image's gaps.
func (m *Image) fillFrom(other *Image) error {
	gaps := other.Ranges().Subtract(m.rangesIn(other.Bounds()))
	if err := CheckSize(m.Size() + gaps.Len()); err != nil {
		return err
	}
	m.root = m.root.interleave(gaps, other.root.walk)
	return nil
}

// Fill writes value into the gaps of r. Its memory does not grow with the gaps.
func (m *Image) Fill(r region.Range, value byte) error {
	if err := CheckSize(r.Len()); err != nil {
		return err
	}
	gaps := region.NewSet(r).Subtract(m.rangesIn(r))
	if err := CheckSize(m.Size() + gaps.Len()); err != nil {
		return err
	}
	if span := gaps.Bounds(); len(gaps) > 1 && span.Len()/uint64(len(gaps)) < crowded {
		m.flatten(span, value)
		return nil
	}
	block := bytes.Repeat([]byte{value}, int(min(gaps.Len(), fillBlock)))
	m.root = m.root.interleave(gaps, func(gap region.Range, keep func(Segment) bool) bool {
		for !gap.Empty() {
			length := min(gap.Len(), fillBlock)
			keep(Segment{gap.Start, block[:length]})
			gap.Start += length
		}
		return true
	})
	return nil
}

// flatten makes one chunk of r, with value in its gaps.
func (m *Image) flatten(r region.Range, value byte) {
	below, _, above := m.root.cut(r)
	m.root = join(join(below, newNode(nil, Segment{r.Start, m.Read(r, value)}, nil)), above)
}

// Crop removes the data outside r.
func (m *Image) Crop(r region.Range) { _, m.root, _ = m.root.cut(r) }

// Remove removes the data inside r.
func (m *Image) Remove(r region.Range) {
	below, _, above := m.root.cut(r)
	m.root = join(below, above)
}

// Shift moves the data and the entry point by offset. Data may not leave the
// address space; an entry point that would leave it is dropped.
func (m *Image) Shift(offset int64) error {
	if offset == 0 {
		return nil
	}
	bounds := m.Bounds()
	if m.root != nil && (!canShift(bounds.Start, offset) || !canShift(bounds.End, offset)) {
		return problem.BadInput("address-overflow", "moving %v by %#x leaves the address space", bounds, offset).
			WithHint("check the offset and its sign")
	}
	m.root = m.root.moved(uint64(offset))
	if m.hasEntry && canShift(m.entry, offset) {
		m.entry += uint64(offset)
	} else {
		m.entry, m.hasEntry = 0, false
	}
	return nil
}

func canShift(address uint64, offset int64) bool {
	if offset < 0 {
		return address >= -uint64(offset)
	}
	return address <= math.MaxUint64-uint64(offset)
}
