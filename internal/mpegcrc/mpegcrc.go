// Package mpegcrc computes CRC-32/MPEG-2, which GDB servers and the RP2040's ROM use.
package mpegcrc

import (
	"hash/crc32"
	"math/bits"
)

// Sum mirrors the bits for the standard library, whose CRC has the same
// polynomial and the other bit order.
func Sum(data []byte) uint32 {
	mirrored := make([]byte, len(data))
	for i, b := range data {
		mirrored[i] = bits.Reverse8(b)
	}
	return bits.Reverse32(^crc32.ChecksumIEEE(mirrored))
}
