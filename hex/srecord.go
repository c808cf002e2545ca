package hex

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strconv"
)

// sRecordAddressLength is the size of the address field by record type; S4 does not exist.
var sRecordAddressLength = [10]int{2, 2, 3, 4, 0, 2, 3, 4, 3, 2}

const (
	// sRecordOverhead is the count byte, which counts everything but itself.
	sRecordOverhead = 1
	sRecordSum      = 0xFF
	// longestSRecordCount is in bytes: some tools widen a count record's field.
	longestSRecordCount = 4
	// symbolsMark opens and closes the table that objcopy -O symbolsrec and some linkers write.
	symbolsMark = "$$"
)

type sRecordReader struct {
	*scanner
	images  candidates
	current *candidate
	// dataRecords counts those of the current image, and counted those before its last count record.
	dataRecords, counted uint64
	// A count record vouches for what precedes it, as a terminator does.
	complete, terminated bool
}

func readSRecord(text *scanner, file *File, selection string) error {
	r := sRecordReader{scanner: text}
	return r.conclude(r.records(), &r.images, file, selection)
}

func (r *sRecordReader) records() error {
	for line := r.next(); line != nil; line = r.next() {
		if bytes.HasPrefix(line, []byte(symbolsMark)) {
			if err := r.skipSymbols(); err != nil {
				return err
			}
			continue
		}
		if line[0]|0x20 != 's' || len(line) > 1 && (line[1] < '0' || line[1] > '9' || line[1] == '4') {
			return r.notRecord(line, "a record that starts with S0 to S3 or S5 to S9")
		}
		record, err := r.decode(line, len("S0"), sRecordOverhead, sRecordSum)
		if err != nil {
			return err
		}
		kind := line[1] - '0'
		dataStart := 1 + sRecordAddressLength[kind]
		if len(record) <= dataStart {
			return r.damage("bad-record", "the record is too short for the address of an S%d", kind)
		}
		if err := r.apply(kind, bigEndian(record[1:dataStart]), record[dataStart:len(record)-1]); err != nil {
			return err
		}
		if 1 <= kind && kind <= 3 {
			rows, err := r.readRows(r.current, line, record, len("S0"), dataStart-2, dataStart)
			if r.dataRecords += uint64(rows); err != nil {
				return err
			}
		}
	}
	return r.finish(r.complete, "a terminator (S7, S8 or S9) or a count (S5 or S6)")
}

// skipSymbols passes over a table of "NAME $ADDRESS" lines, and never over a record.
func (r *sRecordReader) skipSymbols() error {
	for r.skipLine(); ; r.skipLine() {
		switch text := r.next(); {
		case text == nil:
			return r.cutOff("within a table of symbols")
		case bytes.HasPrefix(text, []byte(symbolsMark)):
			r.at += len(symbolsMark)
			return nil
		case !r.lineHas('$'):
			return r.damage("bad-record", "expected a symbol or the %s that ends their table", symbolsMark)
		}
	}
}

func (r *sRecordReader) apply(kind byte, address uint64, data []byte) (err error) {
	first := r.current == nil || r.terminated && kind <= 3 || r.complete && kind == 0
	if first {
		if r.current, err = r.images.another(); err != nil {
			return err
		}
		r.dataRecords, r.counted, r.complete, r.terminated = 0, 0, false, false
	}
	switch kind {
	case 0:
		r.header(first, address, data)
	case 1, 2, 3:
		r.dataRecords, r.complete = r.dataRecords+1, false
		return r.store(r.current, address, data)
	case 5, 6:
		if length := sRecordAddressLength[kind] + len(data); length > longestSRecordCount {
			return r.damage("bad-record", "an S%d holds a count of up to %d bytes, but this one has %d", kind, longestSRecordCount, length)
		}
		return r.count(kind, address<<(8*len(data))|bigEndian(data))
	default:
		// The checksum leaves the type out, and one flipped bit makes an S3 an S7.
		if len(data) > 0 {
			return r.damage("bad-record", "an S%d ends the file and holds no data, but this one has %d bytes", kind, len(data))
		}
		// A terminator must carry an address, so 0 stands for none.
		if address != 0 && r.current.entry == nil {
			r.current.entry = new(address)
		}
		r.complete, r.terminated = true, true
		r.markEnd(&r.images)
	}
	return nil
}

// header warns of one that may be lost data. Only the first may hold more than text.
func (r *sRecordReader) header(first bool, address uint64, data []byte) {
	switch {
	case r.dataRecords > 0:
		r.warn("a header follows data that has no terminator; if two files were joined, the first may be cut off")
	case address != 0, !first && !isPaddedText(data):
		r.warn("this header looks like a data record with a damaged type; its bytes are left out")
	}
}

// isPaddedText reports whether data is ASCII text, with nothing but NULs after it.
func isPaddedText(data []byte) bool {
	text := bytes.TrimRight(data, "\x00")
	return len(data) == 0 || len(text) > 0 && !slices.ContainsFunc(text, func(c byte) bool { return c > '~' || c < ' ' && !isSpace(c) })
}

// count accepts a count since the start or since the last count, and one that overflowed its field.
func (r *sRecordReader) count(kind byte, stated uint64) error {
	field := uint64(1) << (8 * sRecordAddressLength[kind])
	if stated != r.dataRecords && stated != r.dataRecords%field && stated != r.dataRecords-r.counted {
		return r.damage("bad-count", "the count record says %d data records, and the file has %d", stated, r.dataRecords)
	}
	// The image is whole from here on, so it must not be taken for a leftover behind an earlier one.
	r.counted, r.complete, r.ended = r.dataRecords, true, ending{}
	return nil
}

// sRecordWidth is the narrowest address field, of at least least bytes, that serves image.
func sRecordWidth(image *Image, least int) int {
	highest, _ := image.Entry()
	if image.Size() > 0 {
		highest = max(highest, image.Bounds().End-1)
	}
	width := max(least, 2)
	for width < 4 && highest>>(8*width) != 0 {
		width++
	}
	return width
}

func writeSRecord(out *textWriter, image *Image, length, width int) {
	out.sRecord(0, 0)
	mark, records := "S"+strconv.Itoa(width-1), uint64(0)
	for rows := range series(image, length) {
		count := min(length, len(rows.Data))
		// The count goes before as many of the address's high bytes as there are.
		lead := []byte{0, byte(rows.Address >> 24), byte(rows.Address >> 16)}[4-width:]
		lead[0] = byte(width + count + 1)
		if out.writeRows(mark, lead, 0, rows, count, sRecordSum); out.err != nil {
			return
		}
		records += uint64(len(rows.Data) / count)
	}
	switch {
	case records < 1<<16:
		out.sRecord(5, records)
	case records < 1<<24:
		out.sRecord(6, records)
	}
	entry, _ := image.Entry()
	out.sRecord(11-width, entry) // S9 ends S1, S8 ends S2 and S7 ends S3
}

// sRecord writes a record without data.
func (w *textWriter) sRecord(kind int, address uint64) {
	width := sRecordAddressLength[kind]
	field := binary.BigEndian.AppendUint32(nil, uint32(address))[4-width:]
	w.record("S"+strconv.Itoa(kind), append([]byte{byte(width + 1)}, field...), sRecordSum)
}
