package trace

import (
	"bytes"
	"cmp"
	"crypto/md5" //nolint:gosec // bootloaders ask for it, to find damage
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"hash/crc32"
	"iter"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// checksum computes the bytes of a checksum field. The gaps under it must have been filled.
func (p *placed) checksum(image *hex.Image) []byte {
	data := p.covered(image)
	switch p.format {
	case SHA256:
		return digest(sha256.New(), data)
	case MD5:
		return digest(md5.New(), data) //nolint:gosec // see the import
	case CRC32:
		return p.number(hardwareCRC32(crc32.IEEETable, data), p.size)
	case CRC32C:
		return p.number(hardwareCRC32(crc32.MakeTable(crc32.Castagnoli), data), p.size)
	case Sum8, Sum16, Sum32:
		return p.number(p.sum(p.words(data, p.bigEndian)), p.size)
	case Fletcher32:
		return p.number(p.fletcher32(p.words(data, p.bigEndian)), p.size)
	case CRC32STM32:
		// The STM32 loads a little-endian word and shifts it in from the top.
		data = p.words(data, true)
	}
	crc := newTableCRC(p.crc)
	for chunk := range data {
		crc.add(chunk)
	}
	return p.number(crc.sum(), p.size)
}

// covered streams the bytes under a checksum, with a constant for any of its own.
func (p *placed) covered(image *hex.Image) iter.Seq[[]byte] {
	var standIn byte
	if p.Self == OwnAsFF {
		standIn = hex.Erased
	}
	return func(yield func([]byte) bool) {
		stream := func(part region.Range) bool {
			for chunk := range image.Chunks(part) {
				if !yield(chunk.Data) {
					return false
				}
			}
			return true
		}
		for _, part := range p.summed {
			if own := part.Intersect(p.at); !own.Empty() {
				if !stream(region.Range{Start: part.Start, End: own.Start}) || !yield(bytes.Repeat([]byte{standIn}, int(own.Len()))) {
					return
				}
				part.Start = own.End
			}
			if !stream(part) {
				return
			}
		}
	}
}

// wordSize is how many bytes a checksum takes at a time.
func (p *placed) wordSize() int {
	switch p.format {
	case CRC32STM32:
		return 4
	case Fletcher32:
		return cmp.Or(p.Word, 2)
	}
	return max(p.Word, 1)
}

// words regroups data into short batches of whole words, and may reverse each word's bytes.
func (p *placed) words(data iter.Seq[[]byte], reverse bool) iter.Seq[[]byte] {
	size := p.wordSize()
	return func(yield func([]byte) bool) {
		var batch [4096]byte
		held := 0
		for chunk := range data {
			for len(chunk) > 0 {
				taken := copy(batch[held:], chunk)
				chunk, held = chunk[taken:], held+taken
				whole := held - held%size
				if reverse && size > 1 {
					reverseWords(batch[:whole], size)
				}
				if !yield(batch[:whole]) {
					return
				}
				held = copy(batch[:], batch[whole:held])
			}
		}
	}
}

func reverseWords(words []byte, size int) {
	for i := 0; i < len(words); i += size {
		if size == 2 {
			words[i], words[i+1] = words[i+1], words[i]
		} else {
			binary.BigEndian.PutUint32(words[i:], binary.LittleEndian.Uint32(words[i:]))
		}
	}
}

func digest(of hash.Hash, data iter.Seq[[]byte]) []byte {
	for chunk := range data {
		of.Write(chunk)
	}
	return of.Sum(nil)
}

// hardwareCRC32 serves the two polynomials that processors have instructions for.
func hardwareCRC32(table *crc32.Table, data iter.Seq[[]byte]) uint64 {
	var crc uint32
	for chunk := range data {
		crc = crc32.Update(crc, table, chunk)
	}
	return uint64(crc)
}

// sum adds little-endian words.
func (p *placed) sum(words iter.Seq[[]byte]) uint64 {
	var sum uint64
	lastPlace := p.wordSize() - 1
	for chunk := range words {
		for i, b := range chunk {
			sum += uint64(b) << (8 * (i & lastPlace))
		}
	}
	if p.Negate {
		return -sum
	}
	return sum
}

// fletcher32 takes little-endian words. Both sums start at FFFF and carry around,
// so a sum that is a multiple of FFFF comes out as FFFF and never as 0.
func (p *placed) fletcher32(words iter.Seq[[]byte]) uint64 {
	const modulus = 0xFFFF
	var low, high uint64 = modulus, modulus
	size := p.wordSize()
	for chunk := range words { // no batch is long enough to overflow
		for i := 0; i < len(chunk); i += size {
			if low += uint64(chunk[i]); size == 2 {
				low += uint64(chunk[i+1]) << 8
			}
			high += low
		}
		low, high = (low-1)%modulus+1, (high-1)%modulus+1
	}
	return high<<16 | low
}
