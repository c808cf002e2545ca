package hex

import "encoding/binary"

// Text formats spend their time turning digits into bytes and back. Both ways
// work on eight digits in one 64-bit word, and add up the checksum as they go.
const (
	eachByte = 0x0101010101010101
	eachPair = 0x0001000100010001
)

// digitsOf spells one nibble a byte; letterGap is the distance from '9'+1 to the first letter.
func digitsOf(nibbles, letterGap uint64) uint64 {
	isLetter := (nibbles + 6*eachByte) >> 4 & eachByte
	return nibbles + '0'*eachByte + isLetter*letterGap
}

// decodeWord returns four bytes, one in each 16 bits. A byte that is no digit
// does not survive being spelt again, and then invalid is not zero.
func decodeWord(digits uint64) (spread, invalid uint64) {
	isLetter := digits >> 6 & eachByte
	nibbles := (digits&(0x0F*eachByte) + 9*isLetter) & (0x0F * eachByte)
	return (nibbles<<4 | nibbles>>8) & (0xFF * eachPair), digitsOf(nibbles, 'a'-'9'-1) ^ (digits | isLetter<<5)
}

// decodeDigits turns an even number of digits into bytes, and returns their
// sum. It may write up to three bytes more to out.
func decodeDigits(out, digits []byte) (sum byte, ok bool) {
	var sums, invalid uint64
	for ; len(digits) >= 8; digits, out = digits[8:], out[4:] {
		spread, bad := decodeWord(binary.LittleEndian.Uint64(digits))
		sums, invalid = sums+spread, invalid|bad
		spread = (spread | spread>>8) & 0x0000FFFF0000FFFF
		binary.LittleEndian.PutUint32(out, uint32(spread|spread>>16))
	}
	sum = sumOfPairs(sums)
	for i := 0; i+1 < len(digits); i += 2 {
		value, valid := decodePair(digits[i:])
		if !valid {
			return 0, false
		}
		out[i/2] = value
		sum += value
	}
	return sum, invalid == 0
}

func decodePair(digits []byte) (value byte, ok bool) {
	spread, invalid := decodeWord(uint64(binary.LittleEndian.Uint16(digits)))
	return byte(spread), uint16(invalid) == 0
}

// sumOfPairs adds four 16-bit sums, modulo 256.
func sumOfPairs(sums uint64) byte { return byte(sums & (0xFF * eachPair) * eachPair >> 48) }

// appendDigits spells data in upper case, and returns the sum of its bytes.
func appendDigits(out, data []byte) (extended []byte, sum byte) {
	var sums uint64
	for ; len(data) >= 4; data = data[4:] {
		spread := uint64(binary.LittleEndian.Uint32(data))
		spread = (spread | spread<<16) & 0x0000FFFF0000FFFF
		spread = (spread | spread<<8) & (0xFF * eachPair)
		sums += spread
		out = binary.LittleEndian.AppendUint64(out, digitsOf((spread>>4|spread<<8)&(0x0F*eachByte), 'A'-'9'-1))
	}
	sum = sumOfPairs(sums)
	for _, value := range data {
		out = appendPair(out, value)
		sum += value
	}
	return out, sum
}

func appendPair(out []byte, value byte) []byte {
	const digits = "0123456789ABCDEF"
	return append(out, digits[value>>4], digits[value&0x0F])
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
