// Package mcuboot reads, checks and makes the images that the MCUboot
// bootloader starts: a header, the program, and records (TLVs) after it.
package mcuboot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Magic is the first four bytes of an image.
const Magic = "\x3D\xB8\xF3\x96"

// HeaderSize is the part of the header that has a meaning. The rest is padding.
const HeaderSize = 32

// Flags are the bits of a header's flag word.
type Flags uint32

// The flags that fwpkg acts on.
const (
	positionIndependent Flags = 0x01
	Encrypted           Flags = 0x04 | 0x08
	NonBootable         Flags = 0x10
	RAMLoad             Flags = 0x20
	ROMFixed            Flags = 0x100
	compressed          Flags = 0x200 | 0x400 | 0x800
)

// Version is an image's version, as its header and dependencies store it.
type Version struct {
	Major, Minor uint8
	Revision     uint16
	Build        uint32
}

func (v Version) String() string {
	return fmt.Sprintf("%d.%d.%d+%d", v.Major, v.Minor, v.Revision, v.Build)
}

// Header is the start of an image, field for field.
type Header struct {
	Magic       [4]byte
	LoadAddress uint32
	// BodyOffset is the size of the header with its padding.
	BodyOffset    uint16
	ProtectedSize uint16
	BodySize      uint32
	Flags         Flags
	Version       Version
	_             uint32
}

// HashedSize counts the header, the body and the protected records.
func (h Header) HashedSize() int64 {
	return int64(h.BodyOffset) + int64(h.BodySize) + int64(h.ProtectedSize)
}

// Kind is the type of a record.
type Kind uint16

// The kinds of record that fwpkg acts on.
const (
	keyHash         Kind = 0x01
	publicKey       Kind = 0x02
	hashSHA256      Kind = 0x10
	hashSHA384      Kind = 0x11
	hashSHA512      Kind = 0x12
	signedRSA2048   Kind = 0x20
	signedP224      Kind = 0x21
	signedECDSA     Kind = 0x22
	signedRSA3072   Kind = 0x23
	signedEd25519   Kind = 0x24
	signedPure      Kind = 0x25
	dependency      Kind = 0x40
	securityCounter Kind = 0x50

	// FirstCustom and LastCustom bound the kinds that are left to users.
	FirstCustom Kind = 0x00A0
	LastCustom  Kind = 0xFFFE
)

// Record is one TLV.
type Record struct {
	Kind  Kind
	Value []byte
}

// Each area of records begins with its magic and its whole length, and each
// record with its kind and the length of its value.
const (
	plainMagic     = 0x6907
	protectedMagic = 0x6908
	prefixSize     = 4
)

// Image is a parsed image. Its body stays where it is.
type Image struct {
	Header
	// Protected records lie under the hash, and Plain ones do not.
	Protected, Plain []Record
	// Size ends with the last record, and so leaves out a slot's trailer.
	Size int64

	content io.ReaderAt
}

// ErrNoImage says that the bytes do not even begin like an image.
var ErrNoImage = errors.New("there is no MCUboot header")

// Parse reads the image that content begins with, without checking its hash.
// With any error but [ErrNoImage], the result still has the Header.
func Parse(content io.ReaderAt) (Image, error) {
	image := Image{content: content, Size: HeaderSize}
	err := binary.Read(io.NewSectionReader(content, 0, HeaderSize), binary.LittleEndian, &image.Header)
	if err != nil || string(image.Magic[:]) != Magic || image.BodyOffset < HeaderSize {
		return Image{}, ErrNoImage
	}
	plainAt := image.HashedSize()
	var size int64
	if image.ProtectedSize > 0 {
		if image.Protected, size, err = readArea(content, plainAt-int64(image.ProtectedSize), protectedMagic); err != nil {
			return image, err
		}
		if size != int64(image.ProtectedSize) {
			return image, fmt.Errorf("its protected TLVs take %d bytes, but its header says %d", size, image.ProtectedSize)
		}
	}
	if image.Plain, size, err = readArea(content, plainAt, plainMagic); err != nil {
		return image, err
	}
	image.Size = plainAt + size
	return image, nil
}

func readArea(content io.ReaderAt, offset int64, magic uint16) (records []Record, size int64, err error) {
	read := func(length uint16) ([]byte, error) {
		area := make([]byte, length)
		if n, _ := content.ReadAt(area, offset); n < len(area) {
			return nil, fmt.Errorf("it is cut short: its TLVs at offset 0x%X are not all there", offset)
		}
		return area, nil
	}
	area, err := read(prefixSize)
	if err != nil {
		return nil, 0, err
	}
	found, length := splitPrefix(area)
	if found != magic || length < prefixSize {
		return nil, 0, fmt.Errorf("its header promises TLVs at offset 0x%X, but % X is there", offset, area)
	}
	if area, err = read(length); err != nil {
		return nil, 0, err
	}
	for rest := area[prefixSize:]; len(rest) > 0; {
		if len(rest) < prefixSize || int(binary.LittleEndian.Uint16(rest[2:])) > len(rest)-prefixSize {
			return nil, 0, fmt.Errorf("the TLV at offset 0x%X runs past the end of its area", offset+int64(len(area)-len(rest)))
		}
		kind, valueSize := splitPrefix(rest)
		rest = rest[prefixSize:]
		records, rest = append(records, Record{Kind(kind), rest[:valueSize]}), rest[valueSize:]
	}
	return records, int64(length), nil
}

func splitPrefix(prefix []byte) (tag, length uint16) {
	return binary.LittleEndian.Uint16(prefix), binary.LittleEndian.Uint16(prefix[2:])
}
