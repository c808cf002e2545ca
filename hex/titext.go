package hex

import (
	"fmt"
	"slices"
	"strconv"
)

type tiTextReader struct {
	*scanner
	images candidates
	// current is nil before the first address and after a "q".
	current  *candidate
	address  uint64
	complete bool
}

func readTIText(text *scanner, file *File, selection string) error {
	r := tiTextReader{scanner: text}
	return r.conclude(r.words(), &r.images, file, selection)
}

func (r *tiTextReader) words() error {
	for line := r.next(); line != nil; line = r.next() {
		var err error
		switch {
		case line[0] == '@':
			err = r.section(line)
		case line[0]|0x20 == 'q' && endsWord(line[1:]):
			r.at++
			r.current, r.complete = nil, true
			r.markEnd(&r.images)
		case r.current == nil:
			err = r.notRecord(line, "an address such as @F000")
		default:
			err = r.data(line)
		}
		if err != nil {
			return err
		}
	}
	return r.finish(r.complete, "the closing q")
}

// endsWord reports whether rest may follow a byte or an address. The format
// has no checksum, so a word of the wrong length is the only sign of damage.
func endsWord(rest []byte) bool {
	return len(rest) == 0 || !isDigit(rest[0]) && rest[0] != '@' && rest[0]|0x20 != 'q'
}

func (r *tiTextReader) section(line []byte) (err error) {
	end := 1 + countDigits(line[1:min(len(line), longestRecord)])
	if r.address, err = strconv.ParseUint(string(line[1:end]), 16, 32); err != nil || !endsWord(line[end:]) {
		return r.notRecord(line, "a hexadecimal address of up to 32 bits after the @")
	}
	r.at += end
	if r.current == nil {
		r.current, err = r.images.another()
		r.complete = false
	}
	return err
}

// data takes the bytes at the start of line, as far as single spaces part them.
func (r *tiTextReader) data(line []byte) error {
	data, used := r.record[:0], 0
	for used+2 <= len(line) && used < longestRecord-len("00 ") {
		value, ok := r.pairs.pair(line[used:])
		if !ok || !endsWord(line[used+2:]) {
			break
		}
		data, used = append(data, value), used+2
		if used == len(line) || line[used] != ' ' {
			break
		}
		used++
	}
	if len(data) == 0 {
		if len(line) == 1 && isDigit(line[0]) {
			return r.cutOff("in the middle of a byte")
		}
		return r.notRecord(line, "a byte as two hexadecimal digits")
	}
	address := r.address
	r.at, r.address = r.at+used, address+uint64(len(data))
	return r.store(r.current, address, data)
}

func writeTIText(out *textWriter, image *Image, length int) {
	next := everywhere.End
	for rows := range series(image, length) {
		if rows.Address != next {
			out.endLine(fmt.Appendf(out.text, "@%04X", rows.Address))
		}
		for data := range slices.Chunk(rows.Data, length) {
			line := out.text[len(out.text):][:len("00 ")*len(data)]
			for i, value := range data {
				word := (*[3]byte)(line[3*i:])
				out.digits.put(word[:], value)
				word[2] = ' '
			}
			out.endLine(out.text[:len(out.text)+len(line)-1])
		}
		if next = rows.Range().End; out.err != nil {
			return
		}
	}
	out.endLine(append(out.text, 'q'))
}
