package hex

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Record types of Intel HEX.
const (
	intelData         = 0x00
	intelEnd          = 0x01
	intelSegmentBase  = 0x02
	intelSegmentEntry = 0x03
	intelLinearBase   = 0x04
	intelLinearEntry  = 0x05
	// The micro:bit's universal hex adds these.
	universalBoard     = 0x0A
	universalBlockEnd  = 0x0B
	universalPadding   = 0x0C
	universalData      = 0x0D
	universalOtherData = 0x0E
)

// intelOverhead is a record's count, offset, type and checksum.
const intelOverhead = 5

type intelReader struct {
	*scanner
	images candidates
	// current takes the data. It is nil before the first record that needs it, and after an end record.
	current   *candidate
	base      uint64
	segmented bool
	complete  bool
}

func readIntelHex(text *scanner, file *File, selection string) error {
	r := intelReader{scanner: text}
	return r.conclude(r.records(), &r.images, file, selection)
}

func (r *intelReader) records() error {
	for line := r.next(); line != nil; line = r.next() {
		if line[0] != ':' {
			if r.current == nil && r.complete && r.skipLabel(line) {
				continue
			}
			return r.notRecord(line, "a record that starts with a colon")
		}
		record, err := r.decode(line, len(":"), intelOverhead, 0)
		if err != nil {
			return r.explain(err, line[len(":"):])
		}
		kind := record[3]
		if err := r.apply(kind, binary.BigEndian.Uint16(record[1:]), record[4:len(record)-1]); err != nil {
			return err
		}
		if kind == intelData {
			if _, err := r.readRows(r.current, line, record, len(":"), 1, 4); err != nil {
				return err
			}
		}
	}
	return r.finish(r.complete, "the end record :00000001FF")
}

// explain knows a sound record of INHX16, whose lengths count words as its addresses do.
func (r *intelReader) explain(fault error, text []byte) error {
	size := countDigits(text[:min(len(text), longestRecord)]) / 2
	if size <= intelOverhead || slices.ContainsFunc(r.images.list, (*candidate).hasData) {
		return fault
	}
	if sum, _ := r.pairs.decode(r.record[:size], text); sum != 0 || size != intelOverhead+2*int(r.record[0]) {
		return fault
	}
	return problem.BadInput("word-addresses", "line %d: this looks like INHX16, whose lengths and addresses count 16-bit words, not bytes", r.line).
		WithHint("have the build write byte addresses (INHX8M or INHX32), or convert it: srec_cat FILE -intel_hexadecimal_16 -o app.hex -intel")
}

func (r *intelReader) apply(kind byte, offset uint16, data []byte) error {
	switch kind {
	case intelData:
		return r.data(offset, data)
	case intelEnd:
		if err := r.expectLength(kind, data, 0); err != nil {
			return err
		}
		// Files of 16-bit addresses give their entry point here.
		if offset != 0 && r.current != nil && r.current.entry == nil {
			r.current.entry = new(uint64(offset))
		}
		r.current, r.base, r.segmented, r.complete = nil, 0, false, true
		r.markEnd(&r.images)
		return nil
	case intelSegmentBase, intelLinearBase:
		r.setBase(kind == intelSegmentBase, bigEndian(data))
		r.complete = false
		return r.expectLength(kind, data, 2)
	case intelSegmentEntry, intelLinearEntry:
		return r.entry(kind, data)
	case universalBoard:
		return r.board(data)
	case universalData:
		if r.current == nil || r.current.anonymous {
			return r.damage("bad-record", "a universal hex data record comes before any record that names a board")
		}
		return r.data(offset, data)
	case universalBlockEnd, universalPadding, universalOtherData:
		return nil // never flashed; editors keep a program's source in the last
	default:
		return r.damage("bad-record", "record type %02X is not part of Intel HEX", kind)
	}
}

func (r *intelReader) expectLength(kind byte, data []byte, want int) error {
	if len(data) != want {
		return r.damage("bad-record", "a record of type %02X holds %d bytes, not %d", kind, want, len(data))
	}
	return nil
}

// open begins an image, unless one is being read.
func (r *intelReader) open() (err error) {
	if r.current == nil {
		r.current, err = r.images.another()
		r.complete = false
	}
	return err
}

func (r *intelReader) data(offset uint16, data []byte) error {
	if err := r.open(); err != nil {
		return err
	}
	if room := offsetEnd - int(offset); r.segmented && len(data) > room {
		r.warn("the record runs past the end of its segment and wraps to 0x%08X, as the format says; some tools run on instead", r.base)
		if err := r.store(r.current, r.base, data[room:]); err != nil {
			return err
		}
		data = data[:room]
	}
	return r.store(r.current, r.base+uint64(offset), data)
}

func (r *intelReader) setBase(segmented bool, value uint64) {
	if segmented != r.segmented && r.base != 0 {
		r.warn("segment (02) and linear (04) bases are mixed; this one replaces the earlier 0x%08X, which some tools add to it", r.base)
	}
	r.segmented, r.base = segmented, value<<16
	if segmented {
		r.base = value << 4
	}
}

func (r *intelReader) entry(kind byte, data []byte) error {
	if err := r.expectLength(kind, data, 4); err != nil {
		return err
	}
	if err := r.open(); err != nil {
		return err
	}
	entry := bigEndian(data)
	if kind == intelSegmentEntry {
		entry = bigEndian(data[:2])<<4 + bigEndian(data[2:])
	}
	if first := r.current.entry; first == nil {
		r.current.entry = &entry
	} else if *first != entry {
		r.warn("a second entry point, 0x%08X, is ignored in favour of the first, 0x%08X", entry, *first)
	}
	return nil
}

func (r *intelReader) board(data []byte) (err error) {
	if len(data) < 2 {
		return r.expectLength(universalBoard, data, 4)
	}
	id := bigEndian(data[:2])
	board := candidate{builder: builder{unit: "line"}, id: id, label: fmt.Sprintf("0x%04X", id)}
	switch id {
	case 0x9900, 0x9901:
		board.name = "microbit-v1"
	case 0x9903, 0x9904, 0x9905, 0x9906:
		board.name = "microbit-v2"
	}
	r.current, err = r.images.get(board)
	// The board may have had data before the last end record, so its image is open again.
	r.complete, r.ended = false, ending{}
	return err
}

func writeIntelHex(out *textWriter, image *Image, length int) {
	base := uint64(0)
	for rows := range series(image, length) {
		if bank := rows.Address / offsetEnd; bank != base {
			base = bank
			out.record(":", []byte{2, 0, 0, intelLinearBase, byte(bank >> 8), byte(bank)}, 0)
		}
		count := min(length, len(rows.Data))
		if out.writeRows(":", []byte{byte(count)}, 1, rows, count, 0); out.err != nil {
			return
		}
	}
	if entry, ok := image.Entry(); ok {
		out.record(":", binary.BigEndian.AppendUint32([]byte{4, 0, 0, intelLinearEntry}, uint32(entry)), 0)
	}
	out.record(":", []byte{0, 0, 0, intelEnd}, 0)
}
