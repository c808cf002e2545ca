package espimage

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// HeadSize is as much as [Resembles] looks at.
const HeadSize = headerSize + segmentHeaderSize

// Resembles reports whether data begins as every image of a real toolchain does.
// It asks more than [Parse], so that a stray 0xE9 in other firmware does not pass.
func Resembles(data []byte) bool {
	if len(data) < HeadSize || data[0] != Magic || data[1] == 0 || data[1] > mostSegments {
		return false
	}
	const lastMode, lowest, highest, largest = 5, 0x3000_0000, 0x6010_0000, 1 << 25
	address, size := binary.LittleEndian.Uint32(data[headerSize:]), binary.LittleEndian.Uint32(data[headerSize+4:])
	if address == 0 { // a segment of padding, so the entry point must tell
		address = binary.LittleEndian.Uint32(data[4:])
	}
	return data[SettingsAt] <= lastMode && data[0x0D] == 0 && data[digestFlagAt] <= 1 &&
		lowest <= address && address < highest && 0 < size && size < largest && size%4 == 0
}

// Frame lists the offsets and sizes of the bytes that say where the rest is.
func (i Image) Frame() []Extent {
	frame := []Extent{{0, 2}, {digestFlagAt, 1}}
	for _, segment := range i.Segments {
		frame = append(frame, Extent{segment.Offset - 4, 4})
	}
	return frame
}

// Extent is some bytes of an image.
type Extent struct{ Offset, Size int }

func (i Image) checksum(data []byte) byte {
	sum := byte(0xEF)
	for _, segment := range i.Segments {
		for _, b := range data[segment.Offset:][:segment.Size] {
			sum ^= b
		}
	}
	return sum
}

// Check holds the data that i was parsed from against its checksum and digest.
func (i Image) Check(data []byte) error {
	if sum := i.checksum(data); sum != data[i.ChecksumAt] {
		return fmt.Errorf("its checksum is %02X, and its content gives %02X", data[i.ChecksumAt], sum)
	}
	if i.HasDigest && sha256.Sum256(data[:i.ChecksumAt+1]) != [digestSize]byte(data[i.ChecksumAt+1:]) {
		return errors.New("it does not match its own SHA-256")
	}
	return nil
}

// Seal computes the checksum and then the digest again, in place.
func (i Image) Seal(data []byte) {
	if data[i.ChecksumAt] = i.checksum(data); i.HasDigest {
		digest := sha256.Sum256(data[:i.ChecksumAt+1])
		copy(data[i.ChecksumAt+1:], digest[:])
	}
}

// Signature is what secure boot appends to an image.
type Signature struct {
	Scheme string
	// End counts from the image's first byte.
	End int
}

// Signature looks behind the image for one. It does not say that it is right.
func (i Image) Signature(data []byte) (signature Signature, isSigned bool) {
	// Version 2 has a sector of its own, which begins with a magic byte and the algorithm.
	const sector, magic = 0x1000, 0xE7
	if at := (i.Size + sector - 1) &^ (sector - 1); at+2 <= len(data) && data[at] == magic {
		if algorithm, known := map[byte]string{2: "RSA", 3: "ECDSA"}[data[at+1]]; known {
			return Signature{"secure boot V2, " + algorithm, min(at+sector, len(data))}, true
		}
	}
	// Version 1 has only a zero word before its 64 bytes. Those look random, which no padding does.
	const word, size = 4, 64
	if rest := data[i.Size:]; len(rest) >= word+size && bytes.HasPrefix(rest, make([]byte, word)) {
		if distinct := slices.Compact(slices.Sorted(slices.Values(rest[word:][:size]))); len(distinct) > size/2 {
			return Signature{"secure boot V1, ECDSA", i.Size + word + size}, true
		}
	}
	return Signature{}, false
}
