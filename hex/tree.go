package hex

import (
	"math/rand/v2"

	"github.com/fwpkg/fwpkg/region"
)

// node is a randomised search tree of disjoint chunks; nil is the empty tree.
// Neither a node nor its bytes ever change, so clones share both, and an edit
// costs the logarithm of the number of chunks in whatever order edits come.
type node struct {
	Segment
	left, right *node
	// Totals of the subtree. MaxSize keeps both within 32 bits.
	chunks, bytes uint32
}

func newNode(left *node, chunk Segment, right *node) *node {
	return (&node{Segment: chunk}).adopt(left, right)
}

// adopt completes a node that is not yet part of any tree.
func (n *node) adopt(left, right *node) *node {
	n.left, n.right, n.chunks, n.bytes = left, right, 1, uint32(len(n.Data))
	for _, child := range [...]*node{left, right} {
		if child != nil {
			n.chunks += child.chunks
			n.bytes += child.bytes
		}
	}
	return n
}

// balanced links new nodes of ascending chunks into a tree, in linear time.
func balanced(nodes []node) *node {
	if len(nodes) == 0 {
		return nil
	}
	middle := len(nodes) / 2
	return nodes[middle].adopt(balanced(nodes[:middle]), balanced(nodes[middle+1:]))
}

func (n *node) size() uint64 {
	if n == nil {
		return 0
	}
	return uint64(n.bytes)
}

func (n *node) first() *node {
	for n.left != nil {
		n = n.left
	}
	return n
}

func (n *node) last() *node {
	for n.right != nil {
		n = n.right
	}
	return n
}

// walk yields the data in r in order, and reports whether yield wants more.
func (n *node) walk(r region.Range, yield func(Segment) bool) bool {
	if n == nil {
		return true
	}
	own := n.Range()
	return (own.Start <= r.Start || n.left.walk(r, yield)) &&
		(!own.Overlaps(r) || yield(n.within(r))) &&
		(r.End <= own.End || n.right.walk(r, yield))
}

// split returns the data below address, and the rest.
func (n *node) split(address uint64) (below, rest *node) {
	below, across, rest := n.splitAround(address)
	if across == nil {
		return below, rest
	}
	// The halves are joined to the whole trees. Joined where the chunk was, they
	// could only ever sink, and many cuts in one chunk would make a list of it.
	own := across.Range()
	head := newNode(nil, across.within(region.Range{Start: own.Start, End: address}), nil)
	tail := newNode(nil, across.within(region.Range{Start: address, End: own.End}), nil)
	return join(below, head), join(tail, rest)
}

// splitAround is split, but sets aside the chunk that lies across address.
func (n *node) splitAround(address uint64) (below, across, rest *node) {
	if n == nil {
		return nil, nil, nil
	}
	switch own := n.Range(); {
	case address <= own.Start:
		below, across, rest = n.left.splitAround(address)
		return below, across, newNode(rest, n.Segment, n.right)
	case address >= own.End:
		below, across, rest = n.right.splitAround(address)
		return newNode(n.left, n.Segment, below), across, rest
	default:
		return n.left, n, n.right
	}
}

// cut returns the data below, inside and above r.
func (n *node) cut(r region.Range) (below, inside, above *node) {
	if r.Empty() {
		return n, nil, nil
	}
	below, rest := n.split(r.Start)
	inside, above = rest.split(r.End)
	return below, inside, above
}

// join makes one tree of two, the first wholly below the second. Choosing the
// root at random, weighted by size, is what keeps the tree shallow.
func join(low, high *node) *node {
	switch {
	case low == nil:
		return high
	case high == nil:
		return low
	case rand.Uint32N(low.chunks+high.chunks) < low.chunks:
		return newNode(low.left, low.Segment, join(low.right, high))
	default:
		return newNode(join(low, high.left), high.Segment, high.right)
	}
}

// interleave returns the tree with gaps of it closed by the chunks that fill gives to keep.
func (n *node) interleave(gaps region.Set, fill func(gap region.Range, keep func(Segment) bool) bool) *node {
	if len(gaps) == 0 {
		return n
	}
	below, inside, above := n.cut(gaps.Bounds())
	nodes := make([]node, 0, 2*len(gaps)-1)
	keep := func(chunk Segment) bool {
		nodes = append(nodes, node{Segment: chunk})
		return true
	}
	for i, gap := range gaps {
		if i > 0 {
			inside.walk(region.Range{Start: gaps[i-1].End, End: gap.Start}, keep)
		}
		fill(gap, keep)
	}
	return join(join(below, balanced(nodes)), above)
}

// moved returns the tree with offset added to every address, modulo 2^64.
func (n *node) moved(offset uint64) *node {
	if n == nil {
		return nil
	}
	return newNode(n.left.moved(offset), Segment{n.Address + offset, n.Data}, n.right.moved(offset))
}
