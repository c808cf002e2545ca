package trace

import (
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Format says how a field becomes bytes.
type Format string

// Formats that encode a field's Value.
const (
	SemverMin8  Format = "semver-min8"
	SemverMin16 Format = "semver-min16"
	SemverMin32 Format = "semver-min32"
	String      Format = "string"
	Bytes       Format = "bytes"
	UUID        Format = "uuid"
	MAC         Format = "mac"
	GitHash     Format = "git-hash"
	U8          Format = "u8"
	U16         Format = "u16"
	U32         Format = "u32"
	U64         Format = "u64"
	Timestamp   Format = "timestamp"
)

// Formats that are computed from the regions in a field's Over.
const (
	Length          Format = "length"
	CRC32           Format = "crc32"
	CRC32C          Format = "crc32c"
	CRC32MPEG2      Format = "crc32-mpeg2"
	CRC32STM32      Format = "crc32-stm32"
	CRC16CCITTFalse Format = "crc16-ccitt-false"
	CRC16XModem     Format = "crc16-xmodem"
	CRC16Modbus     Format = "crc16-modbus"
	CRC8            Format = "crc8"
	CustomCRC       Format = "crc"
	Sum8            Format = "sum8"
	Sum16           Format = "sum16"
	Sum32           Format = "sum32"
	SHA256          Format = "sha256"
	MD5             Format = "md5"
	Fletcher32      Format = "fletcher32"
)

// notation is the family of text forms that a format reads and shows.
type notation int

const (
	asVersion notation = iota
	asText
	asBytes
	asUUID
	asMAC
	asHash
	asDecimal
	asTime
	asHexNumber
)

// formatSpec is one row of the table of formats.
type formatSpec struct {
	format   Format
	notation notation
	// size is zero where the value, the region or the field decides it.
	size     int
	computed bool
	crc      CRC
}

const allOnes32 = 0xFFFFFFFF

var formatSpecs = [...]formatSpec{
	{format: SemverMin8, notation: asVersion, size: 3},
	{format: SemverMin16, notation: asVersion, size: 6},
	{format: SemverMin32, notation: asVersion, size: 12},
	{format: String, notation: asText},
	{format: Bytes, notation: asBytes},
	{format: UUID, notation: asUUID, size: 16},
	{format: MAC, notation: asMAC, size: 6},
	{format: GitHash, notation: asHash},
	{format: U8, notation: asDecimal, size: 1},
	{format: U16, notation: asDecimal, size: 2},
	{format: U32, notation: asDecimal, size: 4},
	{format: U64, notation: asDecimal, size: 8},
	{format: Timestamp, notation: asTime},
	{format: Length, notation: asDecimal, size: 4, computed: true},
	{CRC32, asHexNumber, 4, true, CRC{32, 0x04C11DB7, allOnes32, true, true, allOnes32}},
	{CRC32C, asHexNumber, 4, true, CRC{32, 0x1EDC6F41, allOnes32, true, true, allOnes32}},
	{CRC32MPEG2, asHexNumber, 4, true, CRC{Width: 32, Poly: 0x04C11DB7, Init: allOnes32}},
	{CRC32STM32, asHexNumber, 4, true, CRC{Width: 32, Poly: 0x04C11DB7, Init: allOnes32}},
	{CRC16CCITTFalse, asHexNumber, 2, true, CRC{Width: 16, Poly: 0x1021, Init: 0xFFFF}},
	{CRC16XModem, asHexNumber, 2, true, CRC{Width: 16, Poly: 0x1021}},
	{CRC16Modbus, asHexNumber, 2, true, CRC{Width: 16, Poly: 0x8005, Init: 0xFFFF, RefIn: true, RefOut: true}},
	{CRC8, asHexNumber, 1, true, CRC{Width: 8, Poly: 0x07}},
	{format: CustomCRC, notation: asHexNumber, computed: true},
	{format: Sum8, notation: asHexNumber, size: 1, computed: true},
	{format: Sum16, notation: asHexNumber, size: 2, computed: true},
	{format: Sum32, notation: asHexNumber, size: 4, computed: true},
	{format: SHA256, notation: asBytes, size: 32, computed: true},
	{format: MD5, notation: asBytes, size: 16, computed: true},
	{format: Fletcher32, notation: asHexNumber, size: 4, computed: true},
}

// Formats lists every format.
func Formats() []Format {
	formats := make([]Format, len(formatSpecs))
	for i, spec := range formatSpecs {
		formats[i] = spec.format
	}
	return formats
}

// Computed reports whether a field of this format has Over in place of a Value.
func (f Format) Computed() bool {
	spec, err := f.spec()
	return err == nil && spec.computed
}

// HasByteOrder reports whether a field's BigEndian bears on this format.
func (f Format) HasByteOrder() bool {
	spec, err := f.spec()
	return err == nil && slices.Contains([]notation{asVersion, asDecimal, asTime, asHexNumber}, spec.notation)
}

func (f Format) isSum() bool { return f == Sum8 || f == Sum16 || f == Sum32 }

func (f Format) spec() (formatSpec, error) {
	if i := slices.IndexFunc(formatSpecs[:], func(s formatSpec) bool { return s.format == f }); i >= 0 {
		return formatSpecs[i], nil
	}
	var names []string
	for _, format := range Formats() {
		names = append(names, string(format))
	}
	unknown := problem.BadInput("unknown-format", "unknown format %q", f)
	if f == "" {
		unknown = problem.BadInput("unknown-format", `"format" is missing`)
	}
	return formatSpec{}, unknown.WithHint("%s", suggest.Hint(string(f), names))
}
