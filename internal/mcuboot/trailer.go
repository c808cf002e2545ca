package mcuboot

import (
	"bytes"
	"cmp"
	"encoding/binary"
)

// The bootloader keeps the state of an upgrade at the end of the slot. Its last
// bytes are a magic, and before that lie flags, each in a write unit of its own.
const (
	leastUnit      = 8
	defaultSectors = 128
	magicSize      = 16
	flagSet        = 0x01
)

func trailerMagic(unit uint64) []byte {
	if unit == leastUnit {
		return []byte("\x77\xC2\x95\xF3\x60\xD2\xEF\x7F\x35\x52\x50\x0F\x2C\xB6\x79\x80")
	}
	return append(binary.LittleEndian.AppendUint16(nil, uint16(unit)), "\x2D\xE1\x5D\x29\x41\x0B\x8D\x77\x67\x9C\x11\x0F\x1F\x8A"...)
}

// confirmedSize counts from the flag that confirms an image to the end of the slot.
func confirmedSize(unit uint64) uint64 { return unit + max(magicSize, unit) }

func (o Options) unit() uint64 { return cmp.Or(o.MaxAlign, max(leastUnit, o.Align)) }

// TrailerSize is what an image must leave free at the end of its slot.
func (o Options) TrailerSize() uint64 {
	unit := o.unit()
	if o.OverwriteOnly {
		return confirmedSize(unit) + unit
	}
	const stepsPerSector = 3
	return confirmedSize(unit) + 3*unit + stepsPerSector*max(o.Align, 1)*cmp.Or(o.MaxSectors, defaultSectors)
}

// Trailer is the last bytes of a padded slot. All before them are erased.
func (o Options) Trailer() []byte {
	trailer := bytes.Repeat([]byte{o.Erased}, int(confirmedSize(o.unit())))
	if o.Confirm && !o.OverwriteOnly {
		trailer[0] = flagSet
	}
	copy(trailer[len(trailer)-magicSize:], trailerMagic(o.unit()))
	return trailer
}

// LongestTrailer is the most that [ReadTrailer] looks at.
const LongestTrailer = 64

// ReadTrailer takes what follows an image, from the first byte that is not
// erased. The size is zero unless that is the end of a padded slot.
func ReadTrailer(content []byte) (size uint64, confirmed bool) {
	for _, unit := range []uint64{leastUnit, 16, 32} {
		magic, whole := trailerMagic(unit), confirmedSize(unit)
		if bytes.HasPrefix(content, magic) {
			return magicSize, false
		}
		if uint64(len(content)) >= whole && content[0] == flagSet && bytes.HasSuffix(content[:whole], magic) {
			return whole, true
		}
	}
	return 0, false
}
