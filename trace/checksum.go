package trace

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"iter"
)

// wordSize is what the STM32's CRC unit takes at a time.
const wordSize = 4

// checksum computes the bytes of a checksum field over a stream of data.
func (c codec) checksum(data iter.Seq[[]byte]) []byte {
	switch c.format {
	case SHA256:
		digest := sha256.New()
		for chunk := range data {
			digest.Write(chunk)
		}
		return digest.Sum(nil)
	case CRC32:
		return c.number(hardwareCRC32(crc32.IEEETable, data), c.size)
	case CRC32C:
		return c.number(hardwareCRC32(crc32.MakeTable(crc32.Castagnoli), data), c.size)
	case Sum8, Sum16, Sum32:
		return c.number(byteSum(data), c.size)
	case CRC32STM32:
		data = swapWords(data)
	}
	crc := newTableCRC(c.crc)
	for chunk := range data {
		crc.add(chunk)
	}
	return c.number(crc.sum(), c.size)
}

// hardwareCRC32 serves the two polynomials that processors have instructions for.
func hardwareCRC32(table *crc32.Table, data iter.Seq[[]byte]) uint64 {
	var crc uint32
	for chunk := range data {
		crc = crc32.Update(crc, table, chunk)
	}
	return uint64(crc)
}

func byteSum(data iter.Seq[[]byte]) uint64 {
	var sum uint64
	for chunk := range data {
		for _, b := range chunk {
			sum += uint64(b)
		}
	}
	return sum
}

// swapWords reverses each group of four bytes: the STM32 loads a little-endian
// word and shifts it in from the top. A word may span two chunks.
func swapWords(data iter.Seq[[]byte]) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var batch [4096]byte
		held := 0
		for chunk := range data {
			for len(chunk) > 0 {
				taken := copy(batch[held:], chunk)
				chunk, held = chunk[taken:], held+taken
				whole := held - held%wordSize
				for i := 0; i < whole; i += wordSize {
					binary.BigEndian.PutUint32(batch[i:], binary.LittleEndian.Uint32(batch[i:]))
				}
				if !yield(batch[:whole]) {
					return
				}
				held = copy(batch[:], batch[whole:held])
			}
		}
	}
}
