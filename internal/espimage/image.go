// Package espimage reads the two things that an ESP32 chip boots by: its
// program images and its partition table.
package espimage

import (
	"encoding/binary"
	"fmt"
)

// Chip is the number by which an image names its chip, and a ROM itself.
type Chip uint16

// The chips that fwpkg flashes.
const (
	ESP32   Chip = 0
	ESP32S2 Chip = 2
	ESP32C3 Chip = 5
	ESP32S3 Chip = 9
	ESP32C6 Chip = 13
	ESP32H2 Chip = 16
)

const esp32C2 Chip = 12

var chipNames = map[Chip]string{
	ESP32: "esp32", ESP32S2: "esp32s2", ESP32C3: "esp32c3", ESP32S3: "esp32s3", ESP32C6: "esp32c6", ESP32H2: "esp32h2",
	esp32C2: "esp32c2", 18: "esp32p4", 20: "esp32c61", 23: "esp32c5",
}

// String gives the name that ESP-IDF and the built-in boards use.
func (c Chip) String() string {
	if name, known := chipNames[c]; known {
		return name
	}
	return fmt.Sprintf("ESP chip number %d", uint16(c))
}

// BootloaderOffset is where the ROM of a chip that fwpkg flashes looks for its first image.
func (c Chip) BootloaderOffset() uint64 {
	if c == ESP32 || c == ESP32S2 {
		return 0x1000
	}
	return 0
}

// Revision is a chip's major revision times 100, plus its minor one.
type Revision uint16

// AnyRevision is the MaxRevision of an image that sets none.
const AnyRevision Revision = 0xFFFF

func (r Revision) String() string { return fmt.Sprintf("v%d.%d", r/100, r%100) }

// Image is the layout of a bootloader or an application. Offsets count from its first byte.
type Image struct {
	Chip Chip
	// MinRevision and MaxRevision bound the chips that it runs on.
	MinRevision, MaxRevision Revision
	Settings                 Settings
	Segments                 []Segment
	// ChecksumAt is the place of the byte that is 0xEF XOR all the segments' data.
	ChecksumAt int
	// IsApplication says that the first segment begins with ESP-IDF's application descriptor.
	IsApplication bool
	// HasDigest says that the SHA-256 of everything before it follows the checksum.
	HasDigest bool
	// Size takes in the checksum and the digest, but no signature.
	Size int
}

// Segment is a run of bytes that is loaded or mapped at Address.
type Segment struct {
	Address      uint32
	Offset, Size int
}

const (
	// Magic is the first byte of an image.
	Magic = 0xE9
	// DescriptorMagic begins an application descriptor.
	DescriptorMagic = 0xABCD5432
	// ApplicationOffset is the usual place of the first application.
	ApplicationOffset = 0x10000

	headerSize        = 24
	segmentHeaderSize = 8
	digestFlagAt      = 0x17
	mostSegments      = 16
	checksumRow       = 16
	digestSize        = 32
)

// Parse reads the image that data begins with, if there is a whole one. It
// looks at neither the checksum nor the digest.
func Parse(data []byte) (image Image, isImage bool) {
	if len(data) < headerSize || data[0] != Magic || data[1] == 0 || data[1] > mostSegments || data[digestFlagAt] > 1 {
		return Image{}, false
	}
	image = Image{Chip: Chip(binary.LittleEndian.Uint16(data[0x0C:])), HasDigest: data[digestFlagAt] == 1}
	image.Settings = Settings(data[SettingsAt:])
	image.readRevisions(data)
	next := headerSize
	for range data[1] {
		if len(data)-next < segmentHeaderSize {
			return Image{}, false
		}
		address, size := binary.LittleEndian.Uint32(data[next:]), binary.LittleEndian.Uint32(data[next+4:])
		if next += segmentHeaderSize; uint64(size) > uint64(len(data)-next) {
			return Image{}, false
		}
		image.Segments = append(image.Segments, Segment{address, next, int(size)})
		next += int(size)
	}
	image.ChecksumAt = next | (checksumRow - 1)
	if image.Size = image.ChecksumAt + 1; image.HasDigest {
		image.Size += digestSize
	}
	if image.Size > len(data) {
		return Image{}, false
	}
	first := image.Segments[0]
	image.IsApplication = first.Size >= 4 && binary.LittleEndian.Uint32(data[first.Offset:]) == DescriptorMagic
	return image, true
}

func (i *Image) readRevisions(header []byte) {
	i.MinRevision = Revision(binary.LittleEndian.Uint16(header[0x0F:]))
	if i.MaxRevision = Revision(binary.LittleEndian.Uint16(header[0x11:])); i.MaxRevision == 0 {
		i.MaxRevision = AnyRevision
	}
	if i.MinRevision == 0 && i.MaxRevision == AnyRevision {
		// Before ESP-IDF 5 there was one byte: a C3's minor revision, or another chip's major one.
		if i.MinRevision = Revision(header[0x0E]); i.Chip != ESP32C3 {
			i.MinRevision *= 100
		}
	}
}

// Revisions words the range of revisions, such as "v3.0 to v3.99".
func (i Image) Revisions() string {
	if i.MaxRevision == AnyRevision {
		return i.MinRevision.String() + " or later"
	}
	return i.MinRevision.String() + " to " + i.MaxRevision.String()
}

// IsESP8266 reports whether data begins like an ESP8266's image, which has the
// same first byte and a shorter header. Its entry and its first segment tell.
func IsESP8266(data []byte) bool {
	if len(data) < headerSize || data[0] != Magic || data[1] == 0 || data[1] > mostSegments {
		return false
	}
	entry, segment := binary.LittleEndian.Uint32(data[4:]), binary.LittleEndian.Uint32(data[8:])
	return entry>>16 == 0x4010 && (segment>>16 == 0x4010 || segment>>16 == 0x3FFE)
}
