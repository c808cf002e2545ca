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
	i := 0
	for ; i+4 <= len(out); i += 4 {
		from, to := (*[8]byte)(digits[2*i:2*i+8]), (*[4]byte)(out[i:i+4])
		a, b := t[binary.LittleEndian.Uint16(from[0:])], t[binary.LittleEndian.Uint16(from[2:])]
		c, d := t[binary.LittleEndian.Uint16(from[4:])], t[binary.LittleEndian.Uint16(from[6:])]
		to[0], to[1], to[2], to[3] = byte(a), byte(b), byte(c), byte(d)
		total, valid = total+a+b+c+d, valid&a&b&c&d
	}
	for ; i < len(out); i++ {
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
	i := 0
	for ; i+4 <= len(data); i += 4 {
		from, to := (*[4]byte)(data[i:i+4]), (*[8]byte)(out[2*i:2*i+8])
		a, b, c, d := from[0], from[1], from[2], from[3]
		t.put(to[0:], a)
		t.put(to[2:], b)
		t.put(to[4:], c)
		t.put(to[6:], d)
		sum += a + b + c + d
	}
	for ; i < len(data); i++ {
		t.put(out[2*i:], data[i])
		sum += data[i]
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
