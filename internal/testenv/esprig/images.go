package esprig

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"

	"github.com/fwpkg/fwpkg/internal/espimage"
)

// Firmware returns bytes that depend only on the seed, and that compress as a
// real program does: 1 MiB deflates to about 660 KB.
func Firmware(seed byte, size int) []byte {
	source := rand.NewChaCha8([32]byte{seed})
	random, data := rand.New(source), make([]byte, size)
	_, _ = source.Read(data)
	const phrase, reach, repeatsIn100 = 16, 4 << 10, 44
	for at := reach; at+phrase <= size; at += phrase {
		if random.IntN(100) < repeatsIn100 {
			copy(data[at:at+phrase], data[at-phrase-random.IntN(reach-phrase):])
		}
	}
	return data
}

// Image wraps one segment in a header, a checksum and a digest. It is 80 bytes
// longer than a segment of whole rows of 16.
func Image(chip espimage.Chip, from, to espimage.Revision, segment []byte) []byte {
	image := make([]byte, 32)
	image[0], image[1], image[0x17] = espimage.Magic, 1, 1
	binary.LittleEndian.PutUint16(image[0x0C:], uint16(chip))
	binary.LittleEndian.PutUint16(image[0x0F:], uint16(from))
	binary.LittleEndian.PutUint16(image[0x11:], uint16(to))
	binary.LittleEndian.PutUint32(image[0x18:], 0x3C000020)
	binary.LittleEndian.PutUint32(image[0x1C:], uint32(len(segment)))
	image = append(image, segment...)
	checksum := byte(0xEF)
	for _, b := range segment {
		checksum ^= b
	}
	image = append(append(image, make([]byte, 15-len(image)%16)...), checksum)
	digest := sha256.Sum256(image)
	return append(image, digest[:]...)
}

// Table returns a partition table with its MD5, padded as ESP-IDF pads it.
func Table(partitions ...espimage.Partition) []byte {
	var table []byte
	for _, partition := range partitions {
		table = append(table, 0xAA, 0x50, byte(partition.Type), partition.Subtype)
		table = binary.LittleEndian.AppendUint32(table, uint32(partition.Offset))
		table = binary.LittleEndian.AppendUint32(table, uint32(partition.Size))
		table = append(table, append([]byte(partition.Label), make([]byte, 16)...)[:16]...)
		table = binary.LittleEndian.AppendUint32(table, partition.Flags)
	}
	sum := md5.Sum(table)
	table = append(append(append(table, 0xEB, 0xEB), bytes.Repeat([]byte{0xFF}, 14)...), sum[:]...)
	return append(table, bytes.Repeat([]byte{0xFF}, espimage.TableSize-len(table))...)
}

// UsualPartitions are those of ESP-IDF's table for one application.
func UsualPartitions() []espimage.Partition {
	return []espimage.Partition{
		{Label: "nvs", Type: espimage.Data, Subtype: 2, Offset: 0x9000, Size: 0x6000},
		{Label: "phy_init", Type: espimage.Data, Subtype: 1, Offset: 0xF000, Size: 0x1000},
		{Label: "factory", Type: espimage.App, Offset: 0x10000, Size: 1 << 20},
	}
}
