package hex

import (
	"encoding/binary"
	"sync"
)

// Text formats spend their time turning digits into bytes and back. Both ways
// look up a pair of digits at once, and add up the checksum as they go.

const upperDigits = "0123456789ABCDEF"

// pairValues maps two characters, as a little-endian number, to their byte
// plus validPair. Only a few hundred entries are not zero, and stay in cache.
type pairValues [1 << 16]uint16

const validPair = 0x100

var sharedPairValues = sync.OnceValue(func() *pairValues {
	const digits = upperDigits + "0123456789abcdef"
	table := new(pairValues)
	for high := range len(digits) {
		for low := range len(digits) {
			table[uint16(digits[high])|uint16(digits[low])<<8] = validPair | uint16(high%16<<4|low%16)
		}
	}
	return table
})

func (t *pairValues) pair(digits []byte) (value byte, ok bool) {
	entry := t[binary.LittleEndian.Uint16(digits)]
	return byte(entry), entry != 0
}

// decode fills out from twice as many digits, and returns the sum of its bytes.
func (t *pairValues) decode(out, digits []byte) (sum byte, ok bool) {
	total, valid := uint16(0), uint16(validPair)
	_ = t[0] // one check for nil, not one for each pair
	for len(out) >= 8 && len(digits) >= 16 {
		a, b := t[binary.LittleEndian.Uint16(digits[0:2])], t[binary.LittleEndian.Uint16(digits[2:4])]
		c, d := t[binary.LittleEndian.Uint16(digits[4:6])], t[binary.LittleEndian.Uint16(digits[6:8])]
		out[0], out[1], out[2], out[3] = byte(a), byte(b), byte(c), byte(d)
		total, valid = total+a+b+c+d, valid&a&b&c&d
		a, b = t[binary.LittleEndian.Uint16(digits[8:10])], t[binary.LittleEndian.Uint16(digits[10:12])]
		c, d = t[binary.LittleEndian.Uint16(digits[12:14])], t[binary.LittleEndian.Uint16(digits[14:16])]
		out[4], out[5], out[6], out[7] = byte(a), byte(b), byte(c), byte(d)
		total, valid = total+a+b+c+d, valid&a&b&c&d
		out, digits = out[8:], digits[16:]
	}
	for i := range out {
		entry := t[binary.LittleEndian.Uint16(digits[2*i:])]
		out[i], total, valid = byte(entry), total+entry, valid&entry
	}
	return byte(total), valid != 0
}

// pairDigits maps a byte to its two upper-case digits, as a little-endian number.
type pairDigits [256]uint16

func (t *pairDigits) init() {
	for value := range t {
		t[value] = uint16(upperDigits[value>>4]) | uint16(upperDigits[value&0x0F])<<8
	}
}

func (t *pairDigits) put(out []byte, value byte) { binary.LittleEndian.PutUint16(out, t[value]) }

// encode writes two digits for each byte of data, and returns the sum of the bytes.
func (t *pairDigits) encode(out, data []byte) (sum byte) {
	_ = t[0]
	for len(data) >= 8 && len(out) >= 16 {
		a, b, c, d := data[0], data[1], data[2], data[3]
		binary.LittleEndian.PutUint64(out, uint64(t[a])|uint64(t[b])<<16|uint64(t[c])<<32|uint64(t[d])<<48)
		sum += a + b + c + d
		a, b, c, d = data[4], data[5], data[6], data[7]
		binary.LittleEndian.PutUint64(out[8:16], uint64(t[a])|uint64(t[b])<<16|uint64(t[c])<<32|uint64(t[d])<<48)
		sum += a + b + c + d
		out, data = out[16:], data[8:]
	}
	for i, value := range data {
		t.put(out[2*i:], value)
		sum += value
	}
	return sum
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

// countDigits is how many hexadecimal digits text starts with.
func countDigits(text []byte) int {
	for i, c := range text {
		if !isDigit(c) {
			return i
		}
	}
	return len(text)
}

func bigEndian(field []byte) uint64 {
	var value uint64
	for _, b := range field {
		value = value<<8 | uint64(b)
	}
	return value
}
