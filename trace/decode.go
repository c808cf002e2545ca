package trace

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/region"
)

// Reading is a field as an image or a chip holds it.
type Reading struct {
	Field
	// At is the bytes that the field takes.
	At region.Range
	// Bytes is nil if the image does not hold them all.
	Bytes []byte
	// Text is Bytes as people write the format. It has no control characters.
	Text string
	// Blank is set if Bytes is nil or all FF.
	Blank bool
}

// Decode reads every field from an image, in address order. It leaves out the
// fields that [Layout.Check] refuses.
func (l Layout) Decode(image *hex.Image) []Reading {
	r, _ := l.resolve()
	data := image.Ranges()
	readings := make([]Reading, len(r.fields))
	for i, p := range r.fields {
		readings[i] = Reading{Field: p.Field, At: p.at, Blank: true}
		if data.Covers(p.at) {
			readings[i] = p.reading(image.Read(p.at, hex.Erased))
		}
	}
	return readings
}

// DecodeDevice reads every field that is flashed from a chip, in address order.
func (l Layout) DecodeDevice(read Reader) ([]Reading, error) {
	r, err := l.resolve()
	if err != nil {
		return nil, err
	}
	var readings []Reading
	for _, p := range r.fields {
		if r.ignored.Overlaps(p.at) {
			continue
		}
		content, err := read.exactly(p.at)
		if err != nil {
			return nil, p.fault("", err)
		}
		readings = append(readings, p.reading(content))
	}
	return readings, nil
}

func (p *placed) reading(content []byte) Reading {
	blank := bytes.Count(content, []byte{hex.Erased}) == len(content)
	return Reading{Field: p.Field, At: p.at, Bytes: content, Text: p.decode(content), Blank: blank}
}

// value reads a number of up to eight bytes.
func (c codec) value(stored []byte) uint64 {
	order := slices.Backward(stored)
	if c.bigEndian {
		order = slices.All(stored)
	}
	var value uint64
	for _, b := range order {
		value = value<<8 | uint64(b)
	}
	return value
}

// decode words bytes of the size that the format has.
func (c codec) decode(stored []byte) string {
	switch c.notation {
	case asVersion:
		part := len(stored) / 3
		return fmt.Sprintf("%d.%d.%d", c.value(stored[:part]), c.value(stored[part:2*part]), c.value(stored[2*part:]))
	case asText:
		for len(stored) > 0 && (stored[len(stored)-1] == 0 || stored[len(stored)-1] == hex.Erased) {
			stored = stored[:len(stored)-1]
		}
		return printable.Line(string(stored))
	case asUUID:
		return uuid.UUID(stored).String()
	case asMAC:
		return net.HardwareAddr(stored).String()
	case asDecimal:
		return strconv.FormatUint(c.value(stored), 10)
	case asTime:
		return showTime(c.value(stored))
	case asHexNumber:
		return fmt.Sprintf("0x%0*X", 2*len(stored), c.value(stored))
	default:
		return fmt.Sprintf("%x", stored)
	}
}

func showTime(seconds uint64) string {
	const lastYear = 9999 // RFC 3339 has four digits
	if moment := time.Unix(int64(min(seconds, math.MaxInt64/2)), 0).UTC(); moment.Year() <= lastYear {
		return moment.Format(time.RFC3339)
	}
	return strconv.FormatUint(seconds, 10)
}
