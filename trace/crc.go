package trace

import (
	"math/bits"

	"github.com/fwpkg/fwpkg/internal/base/problem"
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

// tableCRC computes any CRC a byte at a time. The register sits at the end of
// the word where bits leave it, so that one table loop serves every width.
type tableCRC struct {
	CRC
	table    [256]uint64
	register uint64
}

func newTableCRC(c CRC) *tableCRC {
	t := &tableCRC{CRC: c, register: c.Init << (widestCRC - c.Width)}
	poly := c.Poly << (widestCRC - c.Width)
	for i := range t.table {
		entry := uint64(i) << (widestCRC - 8)
		for range 8 {
			entry = entry<<1 ^ poly*(entry>>(widestCRC-1))
		}
		if c.RefIn {
			t.table[bits.Reverse8(uint8(i))] = bits.Reverse64(entry)
		} else {
			t.table[i] = entry
		}
	}
	if c.RefIn {
		t.register = bits.Reverse64(t.register)
	}
	return t
}

func (t *tableCRC) add(data []byte) {
	register := t.register
	if t.RefIn {
		for _, b := range data {
			register = register>>8 ^ t.table[byte(register)^b]
		}
	} else {
		for _, b := range data {
			register = register<<8 ^ t.table[byte(register>>(widestCRC-8))^b]
		}
	}
	t.register = register
}

func (t *tableCRC) sum() uint64 {
	result := t.register >> (widestCRC - t.Width)
	if t.RefIn {
		result = t.reflect(t.register)
	}
	if t.RefOut {
		result = t.reflect(result)
	}
	return result ^ t.XorOut
}
