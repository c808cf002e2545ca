package hex

import "encoding/binary"

// Nearly all of a large file is rows: records of one length, one to a line, at
// consecutive addresses. Intel HEX and S-record spell them alike, and from one
// row to the next only the low 16 bits of the address, the data and the
// checksum change. So one tight loop reads both, and another writes both.

// row is the shape of a series of rows, and its next offset.
type row struct {
	// lead is the text before the low 16 bits of the address, from the mark on.
	lead    uint64
	leadLen int
	// dataAt is where the data's digits start. Any between the address and it are zeros.
	dataAt int
	length int
	offset int
	// sum is what the offset, the data and the checksum add up to.
	sum byte
}

const (
	// offsetEnd is how far the offset of a row reaches.
	offsetEnd    = 1 << 16
	offsetDigits = 4
	twoZeros     = '0' | '0'<<8
)

// width is the length of a row without its line ending.
func (r *row) width() int { return r.dataAt + 2*r.length + 2 }

// readRows reads on from the data record just stored, as long as the lines
// continue it, and returns their number. line is that record's text and record
// its bytes, with the offset at offsetAt and the data from dataAt. Whatever is
// out of the ordinary, damage included, is left to the format's own loop.
func (s *scanner) readRows(into *candidate, line, record []byte, markLen, offsetAt, dataAt int) (int, error) {
	length := len(record) - dataAt - 1
	address, room := into.openEnd()
	if length == 0 || room < length {
		return 0, nil
	}
	shape := row{
		leadLen: markLen + 2*offsetAt, dataAt: markLen + 2*dataAt, length: length,
		offset: int(binary.BigEndian.Uint16(record[offsetAt:])) + length,
	}
	shape.lead = binary.LittleEndian.Uint64(line) << (64 - 8*shape.leadLen)
	for _, b := range record[offsetAt:] {
		shape.sum += b
	}
	room = min(room, offsetEnd-shape.offset, len(s.rows))
	rows, used := shape.read(s.pairs, s.rows[:max(room, 0)], s.window[s.at:])
	s.at, s.line = s.at+used, s.line+rows
	return rows, into.add(address, s.rows[:rows*length], s.line)
}

// read decodes rows from text, which starts at the line ending before the first.
func (r *row) read(pairs *pairValues, out, text []byte) (rows, used int) {
	width, offset, leadShift := r.width(), r.offset, uint(64-8*r.leadLen)&63
	for len(out) >= r.length && len(text)-used > len("\r\n")+width {
		start := used + 1
		if text[used] != '\n' {
			if text[used] != '\r' || text[start] != '\n' {
				break
			}
			start++
		}
		line := text[start : start+width+1]
		digits := (*[offsetDigits + 2]byte)(line[r.leadLen:])
		high, low := pairs[binary.LittleEndian.Uint16(digits[:])], pairs[binary.LittleEndian.Uint16(digits[2:])]
		if binary.LittleEndian.Uint64(line)<<leadShift != r.lead ||
			high != validPair|uint16(offset>>8) || low != validPair|uint16(offset&0xFF) ||
			r.dataAt != r.leadLen+offsetDigits && binary.LittleEndian.Uint16(digits[offsetDigits:]) != twoZeros {
			break
		}
		sum, ok := pairs.decode(out[:r.length], line[r.dataAt:])
		checksum, checksumOK := pairs.pair(line[width-2:])
		if !ok || !checksumOK || sum+checksum+byte(high+low) != r.sum || line[width] > '\r' {
			break
		}
		rows, used, offset, out = rows+1, start+width, offset+r.length, out[r.length:]
	}
	return rows, used
}

// writeRows writes data, a multiple of length bytes. lead is the bytes before
// the low 16 bits of the address, and zeros counts those after them.
func (w *textWriter) writeRows(mark string, lead []byte, zeros int, data Segment, length int, wantSum byte) {
	var text [8]byte
	leadSum := w.digits.encode(text[copy(text[:], mark):], lead)
	shape := row{
		lead: binary.LittleEndian.Uint64(text[:]), leadLen: len(mark) + 2*len(lead),
		length: length, offset: int(data.Address % offsetEnd), sum: wantSum - leadSum,
	}
	shape.dataAt = shape.leadLen + offsetDigits + 2*zeros
	stride := shape.width() + len(w.newline)
	for rest := data.Data; len(rest) > 0; {
		rows := min(len(rest)/length, (w.piece-len(w.text))/stride+1)
		shape.write(&w.digits, w.text[len(w.text):cap(w.text)], rest[:rows*length], w.newline)
		w.commit(w.text[:len(w.text)+rows*stride])
		rest = rest[rows*length:]
	}
}

// write spells rows into out, which must have a few bytes to spare.
func (r *row) write(digits *pairDigits, out, data []byte, newline string) {
	width := r.width()
	for len(data) > 0 {
		binary.LittleEndian.PutUint64(out, r.lead)
		offset := (*[offsetDigits + 2]byte)(out[r.leadLen:])
		high, low := byte(r.offset>>8), byte(r.offset)
		digits.put(offset[0:], high)
		digits.put(offset[2:], low)
		binary.LittleEndian.PutUint16(offset[offsetDigits:], twoZeros) // overwritten, where the data comes first
		sum := digits.encode(out[r.dataAt:], data[:r.length])
		tail := (*[4]byte)(out[width-2:])
		digits.put(tail[:], r.sum-sum-high-low)
		tail[2], tail[3] = newline[0], '\n'
		r.offset += r.length
		out, data = out[width+len(newline):], data[r.length:]
	}
}
