package hex

import (
	"testing"

	"github.com/fwpkg/fwpkg/region"
)

func (n *node) depth() int {
	if n == nil {
		return 0
	}
	return 1 + max(n.left.depth(), n.right.depth())
}

func TestTreeStaysShallow(t *testing.T) {
	t.Parallel()
	// A random tree of this many edits is about 30 deep.
	const edits, stride, deepest = 3000, 8, 80
	whole := region.Span(0, edits*stride)
	for name, edit := range map[string]func(*Image, uint64) error{
		"remove":    func(m *Image, at uint64) error { m.Remove(region.Span(at+1, 2)); return nil },
		"overwrite": func(m *Image, at uint64) error { return m.Write(at+1, []byte{1}) },
		"add":       func(m *Image, at uint64) error { return m.Add(whole.End+at, []byte{1}) },
		"fill":      func(m *Image, at uint64) error { return m.Fill(region.Span(whole.End+at, 2), 1) },
	} {
		for _, descending := range []bool{false, true} {
			var image Image
			err := image.Fill(whole, 0)
			for i := uint64(0); i < edits && err == nil; i++ {
				at := i * stride
				if descending {
					at = whole.End - stride - at
				}
				err = edit(&image, at)
			}
			if depth := image.root.depth(); depth > deepest || err != nil {
				t.Errorf("%s, descending %v: depth %d, %v", name, descending, depth, err)
			}
		}
	}
}
