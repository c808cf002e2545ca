// Package rsp is the framing of GDB's remote serial protocol, for both its ends.
package rsp

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

const (
	escape     = '}'
	escapeMask = 0x20
	repeat     = '*'
	// repeatBias makes a count of repeats a printable character.
	repeatBias = 29
)

// ErrMalformed says that a packet's body breaks the rules of its encoding.
var ErrMalformed = errors.New("a packet is malformed")

func checksum(body []byte) (sum byte) {
	for _, b := range body {
		sum += b
	}
	return sum
}

// Frame makes a packet of a body.
func Frame(body []byte) []byte { return fmt.Appendf(nil, "$%s#%02x", body, checksum(body)) }

// AppendEscaped adds one byte of binary data to a body.
func AppendEscaped(body []byte, b byte) []byte {
	if b == '#' || b == '$' || b == escape || b == repeat {
		return append(body, escape, b^escapeMask)
	}
	return append(body, b)
}

// Unescape returns the binary data in a body.
func Unescape(body []byte) ([]byte, error) {
	data := make([]byte, 0, len(body))
	for i := 0; i < len(body); i++ {
		b := body[i]
		if b == escape {
			if i++; i == len(body) {
				return nil, ErrMalformed
			}
			b = body[i] ^ escapeMask
		}
		data = append(data, b)
	}
	return data, nil
}

// Expand undoes the run-length encoding of a reply, which may grow to limit bytes.
func Expand(body []byte, limit int) ([]byte, error) {
	plain := make([]byte, 0, len(body))
	for i := 0; i < len(body); i++ {
		if body[i] != repeat {
			plain = append(plain, body[i])
		} else if i++; i == len(body) || len(plain) == 0 || body[i] < repeatBias {
			return nil, ErrMalformed
		} else {
			plain = append(plain, bytes.Repeat(plain[len(plain)-1:], int(body[i]-repeatBias))...)
		}
		if len(plain) > limit {
			return nil, ErrMalformed
		}
	}
	return plain, nil
}

// Event is what a byte has completed.
type Event int

// The events of a Decoder.
const (
	Nothing Event = iota
	Ack
	Nak
	// Packet says that Body is whole, and Damaged that its checksum is wrong.
	Packet
	Damaged
	// TooLong says that a body has outgrown the limit. The rest of it is skipped.
	TooLong
)

// Decoder finds the packets in a stream, and skips what lies between them.
type Decoder struct {
	// Limit is the length of the longest body.
	Limit int
	// Body is valid from a Packet until the next byte.
	Body []byte

	inside bool
	// trailer is the "#" and the digits of the checksum, as far as they have come.
	trailer []byte
}

// Feed takes the next byte.
func (d *Decoder) Feed(b byte) Event {
	switch {
	case b == '$':
		d.inside, d.Body, d.trailer = true, d.Body[:0], d.trailer[:0]
	case !d.inside && b == '+':
		return Ack
	case !d.inside && b == '-':
		return Nak
	case !d.inside:
	case b == '#' || len(d.trailer) > 0:
		return d.finish(b)
	case len(d.Body) == d.Limit:
		d.inside = false
		return TooLong
	default:
		d.Body = append(d.Body, b)
	}
	return Nothing
}

func (d *Decoder) finish(b byte) Event {
	if d.trailer = append(d.trailer, b); len(d.trailer) < len("#00") {
		return Nothing
	}
	d.inside = false
	if sum, err := strconv.ParseUint(string(d.trailer[1:]), 16, 8); err != nil || byte(sum) != checksum(d.Body) {
		return Damaged
	}
	return Packet
}
