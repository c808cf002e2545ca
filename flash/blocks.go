package flash

import (
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// blocksOf widens set to whole transfers.
func (m Memory) blocksOf(set region.Set) region.Set { return m.align(set, m.blockSize()) }

// worthWriting returns the blocks of erased in which the image is not blank. Each
// goes whole: bootloaders were tested with tools that never leave out a part, and
// some erase a page again, or stretch the write, when they are sent one.
//
// The exception is a blank WriteOnce word of kept, which has to stay free for
// the program to write.
func (m Memory) worthWriting(image *hex.Image, erased, kept region.Set) region.Set {
	words := m.programmedWords(image, image.Ranges().Intersect(erased))
	blocks := m.blocksOf(words).Intersect(erased)
	if m.WriteOnce {
		return blocks.Subtract(m.align(kept, m.wordSize()).Subtract(words))
	}
	return blocks
}

// programmedWords returns the words that touch set and are not blank in the image.
func (m Memory) programmedWords(image *hex.Image, set region.Set) region.Set {
	var words region.Set
	size := m.wordSize()
	for _, r := range m.align(set, size) {
		for i, b := range image.Read(r, m.Erased) {
			address, last := r.Start+uint64(i), len(words)-1
			if b == m.Erased || last >= 0 && address < words[last].End {
				continue
			}
			if word := region.Span(address-uint64(i)%size, size).Intersect(r); last >= 0 && words[last].End == word.Start {
				words[last].End = word.End
			} else {
				words = append(words, word)
			}
		}
	}
	return words
}
