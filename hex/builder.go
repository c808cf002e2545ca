package hex

import (
	"maps"
	"slices"
)

const (
	// bankSize is how many addresses are sorted together: few enough to stay in cache.
	bankSize = 64 << 10
	// A pile's blocks double up to these many items, which bounds its slack.
	dataBlock = 4096
	runBlock  = 256
)

// builder gathers a file's records, in any order, into an image. Records are
// piled up by bank as they come. A bank that came in order is then used as it
// is, and any other is sorted in place, so time and memory are linear.
type builder struct {
	// unit is what the file counts positions in, such as "line".
	unit    string
	banks   map[uint64]*bank
	current *bank
	supply  supply
	// size counts repeated bytes too, and lowest is the first address with data.
	size, lowest uint64
}

type bank struct {
	base     uint64
	data     pile[byte]
	runs     pile[run]
	top      int // offset just past the highest byte
	unsorted bool
}

// run is consecutive addresses of a bank, and the position in the file where they begin.
type run struct {
	first, last uint16
	position    uint32
}

func (r run) len() int { return int(r.last-r.first) + 1 }

// add copies a record's data. It must not run past the last address.
func (b *builder) add(address uint64, data []byte, position int) error {
	if b.size == 0 || address < b.lowest && len(data) > 0 {
		b.lowest = address
	}
	if b.size += uint64(len(data)); b.size > MaxSize {
		return CheckSize(b.size)
	}
	for len(data) > 0 {
		offset := int(address % bankSize)
		if base := address - uint64(offset); b.current == nil || b.current.base != base {
			b.enter(base)
		}
		length := min(len(data), bankSize-offset)
		b.current.add(offset, data[:length], position)
		address, data = address+uint64(length), data[length:]
	}
	return nil
}

// openEnd is where the last record ended, and how far the data can run on from
// there within its bank without meeting any other.
func (b *builder) openEnd() (address uint64, room int) {
	if b.current == nil {
		return 0, 0
	}
	runs := b.current.runs.open
	if int(runs[len(runs)-1].last)+1 != b.current.top {
		return 0, 0
	}
	return b.current.base + uint64(b.current.top), bankSize - b.current.top
}

func (b *builder) enter(base uint64) {
	previous := b.current
	if b.current = b.banks[base]; b.current != nil {
		return
	}
	if b.banks == nil {
		b.banks = map[uint64]*bank{}
	}
	b.current = &bank{base: base}
	b.banks[base] = b.current
	switch {
	case previous == nil || previous.data.len < bankSize: // only after a full bank is another likely
	case b.size < slabSize:
		b.current.data.open = make([]byte, 0, bankSize)
	default:
		b.current.data.open = b.supply.bank()
	}
}

func (k *bank) add(offset int, data []byte, position int) {
	k.data.push(dataBlock, data...)
	last := uint16(offset + len(data) - 1)
	// Only a record above everything so far may extend a run. One that could
	// conflict thus starts its own, and is reported with its own position.
	if n := len(k.runs.open); n > 0 && offset == k.top && int(k.runs.open[n-1].last)+1 == offset {
		k.runs.open[n-1].last = last
	} else {
		k.runs.push(runBlock, run{uint16(offset), last, uint32(position)})
		k.unsorted = k.unsorted || offset < k.top
	}
	k.top = max(k.top, offset+len(data))
}

// image ends the building. It refuses records that give one address two values.
func (b *builder) image() (*Image, error) {
	var space *sortSpace
	banks, most := slices.Sorted(maps.Keys(b.banks)), 0
	for _, base := range banks {
		k := b.banks[base]
		if k.unsorted {
			if space == nil {
				space = new(sortSpace)
			}
			if err := space.sort(k, b.unit); err != nil {
				return nil, err
			}
		}
		most += k.runs.len + len(k.data.full)
	}
	nodes := make([]node, 0, most)
	for _, base := range banks {
		b.banks[base].replay(func(offset int, data []byte, _ uint32) {
			nodes = append(nodes, node{Segment: Segment{base + uint64(offset), data}})
		})
	}
	return &Image{root: balanced(nodes)}, nil
}

// replay deals the bank's pile of data out to its runs.
func (k *bank) replay(visit func(offset int, data []byte, position uint32)) {
	blocks := k.data.blocks()
	var block []byte
	for _, some := range k.runs.blocks() {
		for _, r := range some {
			for offset, left := int(r.first), r.len(); left > 0; {
				if len(block) == 0 {
					block, blocks = blocks[0], blocks[1:]
				}
				length := min(left, len(block))
				visit(offset, block[:length:length], r.position)
				block, offset, left = block[length:], offset+length, left-length
			}
		}
	}
}

// pile is a list that grows without copying, and so without garbage.
type pile[T any] struct {
	full [][]T
	open []T
	len  int
}

func (p *pile[T]) push(largestBlock int, items ...T) {
	p.len += len(items)
	if room := cap(p.open) - len(p.open); room < len(items) {
		if p.open = append(p.open, items[:room]...); len(p.open) > 0 {
			p.full = append(p.full, p.open)
		}
		items = items[room:]
		p.open = make([]T, 0, max(len(items), min(2*len(p.open), largestBlock)))
	}
	p.open = append(p.open, items...)
}

func (p *pile[T]) blocks() [][]T { return append(p.full, p.open) }
