package flash

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

const (
	crcSize       = 4
	crcPolynomial = 0x04C11DB7
	// invertedResidue is what a block leaves that ends in its inverted CRC
	// (CRC-32/BZIP2). One that ends in the plain CRC leaves zero.
	invertedResidue = 0xC704DD7B
	// Blocks are sought from addresses that are multiples of blockAlignment, and
	// across blank gaps of up to widestBlockGap.
	blockAlignment = 16
	widestBlockGap = 1 << 20
)

// crcSeams returns the ascending addresses that no question for a CRC may span.
//
// Firmware often ends in a CRC of this very kind. A change to the code then
// changes the stored CRC so that the two cancel out, and the old build would
// pass for the new. Asked for apart, both show. So there is a seam before the
// last word of each run of data, and before every word that is the CRC of what
// precedes it.
func crcSeams(memory Memory, image *hex.Image) []uint64 {
	var seams []uint64
	data := image.Ranges().Intersect(region.NewSet(memory.Range))
	for _, r := range data {
		seams = append(seams, r.End-min(r.Len(), crcSize))
	}
	for _, r := range bridge(data, widestBlockGap, region.NewSet(memory.Range)) {
		seams = append(seams, storedCRCs(r.Start, image.Read(r, memory.Erased))...)
	}
	slices.Sort(seams)
	return slices.Compact(seams)
}

// storedCRCs finds the aligned words that close a block with its own CRC, and by
// chance a few others. It makes one pass: all values are divided by x for each
// bit passed, so that a block's start and its end give the same key however far
// apart they are.
func storedCRCs(start uint64, data []byte) []uint64 {
	divide := func(value uint32) uint32 { return value>>1 ^ value&1*(1<<31|crcPolynomial>>1) }
	var register uint32
	weight, initial, residue := uint32(crcPolynomial), uint32(math.MaxUint32), uint32(invertedResidue)
	starts := map[uint32]bool{}
	var found []uint64
	for i, b := range data {
		address := start + uint64(i)
		if i == 0 || address%blockAlignment == 0 {
			starts[register^initial] = true
		}
		for bit := 7; bit >= 0; bit-- {
			weight, initial, residue = divide(weight), divide(initial), divide(residue)
			register ^= uint32(b>>bit&1) * weight
		}
		if end := i + 1; end >= crcSize && (address+1)%crcSize == 0 && (starts[register] || starts[register^residue]) {
			// Blank and zero words close an empty block, which cannot change.
			if word := binary.BigEndian.Uint32(data[end-crcSize:]); word != 0 && word != math.MaxUint32 {
				found = append(found, address+1-crcSize)
			}
		}
	}
	return found
}
