package espimage

import (
	"bytes"
	"encoding/binary"
	"strings"
)

// The app descriptor opens an application's first segment. Offsets count from the image's first byte.
const (
	DescriptorAt = 0x20
	VersionAt    = 0x30
	// VersionSize leaves out the closing NUL, which the program relies on.
	VersionSize = 31

	descriptorSize = 256
)

// Descriptor is what an application says of itself. Its texts may hold any bytes.
type Descriptor struct {
	Project, Version, IDF string
	// Built is the compiler's date and time, and empty in a reproducible build.
	Built string
	// SecureVersion is the counter that forbids going back to an older application.
	SecureVersion uint32
	ELFHash       [32]byte
}

// Descriptor reads that of the data that i was parsed from. A bootloader has none.
func (i Image) Descriptor(data []byte) (descriptor Descriptor, has bool) {
	if !i.IsApplication || i.Segments[0].Size < descriptorSize {
		return Descriptor{}, false
	}
	return Descriptor{
		SecureVersion: binary.LittleEndian.Uint32(data[0x24:]),
		Version:       untilNUL(data[VersionAt:0x50]), Project: untilNUL(data[0x50:0x70]),
		Built: strings.TrimSpace(untilNUL(data[0x80:0x90]) + " " + untilNUL(data[0x70:0x80])),
		IDF:   untilNUL(data[0x90:0xB0]), ELFHash: [32]byte(data[0xB0:]),
	}, true
}

func untilNUL(field []byte) string {
	text, _, _ := bytes.Cut(field, []byte{0})
	return string(text)
}
