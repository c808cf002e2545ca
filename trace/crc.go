package trace

import (
	"encoding/binary"
	"math/bits"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// CRC defines a cyclic redundancy check in the Rocksoft model, as data sheets
// and CRC catalogues do. It is stored in as many bytes as its width needs.
type CRC struct {
	// Width is in bits, from 1 to 64.
	Width int
	// Poly is not reflected and has no top bit: 0x1021 for x¹⁶+x¹²+x⁵+1.
	Poly uint64
	Init uint64
	// RefIn takes each byte lowest bit first; RefOut reflects the result.
	RefIn, RefOut bool
	XorOut        uint64
}

const widestCRC = 64

func (c CRC) size() int { return (c.Width + 7) / 8 }

// check returns the first unusable parameter, and what is wrong with it.
func (c CRC) check() (key string, err error) {
	if c.Width < 1 || c.Width > widestCRC {
		return "width", problem.BadInput("bad-crc", "a CRC's width is 1 to %d bits, not %d", widestCRC, c.Width)
	}
	for _, parameter := range []struct {
		key   string
		value uint64
	}{{"poly", c.Poly}, {"init", c.Init}, {"xorout", c.XorOut}} {
		if bits.Len64(parameter.value) > c.Width {
			return parameter.key, problem.BadInput("bad-crc", "%s 0x%X is wider than %d bits", parameter.key, parameter.value, c.Width).
				WithHint("check the width; a polynomial is written without its top bit")
		}
	}
	if c.Poly&1 == 0 {
		return "poly", problem.BadInput("bad-crc", "poly 0x%X is even, which no CRC's polynomial is", c.Poly).
			WithHint("if it comes from code that shifts right, write 0x%X and set refin and refout", c.reflect(c.Poly))
	}
	return "", nil
}

func (c CRC) reflect(value uint64) uint64 { return bits.Reverse64(value) >> (widestCRC - c.Width) }

// tableCRC computes any CRC, eight bytes at a time. The register is kept turned
// so that the byte which leaves it next is the lowest, and then one loop serves
// every width and both bit orders.
type tableCRC struct {
	CRC
	// tables[n] is the effect of a byte that n more follow.
	tables   [8][256]uint64
	register uint64
}

// turn converts between the register and its value at the top of a word.
func (c CRC) turn(value uint64) uint64 {
	if c.RefIn {
		return bits.Reverse64(value)
	}
	return bits.ReverseBytes64(value)
}

func newTableCRC(c CRC) *tableCRC {
	t := &tableCRC{CRC: c, register: c.turn(c.Init << (widestCRC - c.Width))}
	poly := c.Poly << (widestCRC - c.Width)
	for b := range uint64(256) {
		entry := c.turn(b)
		for n := range t.tables {
			for range 8 {
				entry = entry<<1 ^ poly*(entry>>(widestCRC-1))
			}
			t.tables[n][b] = c.turn(entry)
		}
	}
	return t
}

func (t *tableCRC) add(data []byte) {
	register, tables := t.register, &t.tables
	for ; len(data) >= 8; data = data[8:] {
		x := register ^ binary.LittleEndian.Uint64(data)
		register = tables[7][byte(x)] ^ tables[6][byte(x>>8)] ^ tables[5][byte(x>>16)] ^ tables[4][byte(x>>24)] ^
			tables[3][byte(x>>32)] ^ tables[2][byte(x>>40)] ^ tables[1][byte(x>>48)] ^ tables[0][byte(x>>56)]
	}
	for _, b := range data {
		register = register>>8 ^ tables[0][byte(register)^b]
	}
	t.register = register
}

func (t *tableCRC) sum() uint64 {
	result := t.turn(t.register) >> (widestCRC - t.Width)
	if t.RefOut {
		result = t.reflect(result)
	}
	return result ^ t.XorOut
}
