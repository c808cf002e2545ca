package hex

import (
	"io"
	"iter"

	"golang.org/x/sync/errgroup"
)

// largestPiece is how much text is written at once: enough to be worth a goroutine.
const largestPiece = 512 << 10

// textWriter collects lines and hands them on in large pieces. Lines are built
// in the spare capacity of text and then committed, which saves copying them.
// Spelling a piece takes about as long as writing one, so the two overlap.
type textWriter struct {
	to      io.Writer
	newline string
	digits  pairDigits
	// piece is the length at which text is sent; its capacity is a record more.
	piece int
	// text is being filled, while sent may be being written.
	text, sent []byte
	writing    errgroup.Group
	// err is the first failure among the writes that have ended.
	err error
}

func newTextWriter(to io.Writer, crlf bool, dataSize uint64) *textWriter {
	const usualTextPerByte = 3
	piece := int(min(usualTextPerByte*dataSize+longestRecord, largestPiece))
	w := &textWriter{to: to, newline: "\n", piece: piece, text: make([]byte, 0, piece+longestRecord)}
	if crlf {
		w.newline = "\r\n"
	}
	w.digits.init()
	return w
}

func (w *textWriter) commit(text []byte) {
	if w.text = text; len(text) >= w.piece {
		w.send()
		if w.sent == nil {
			w.sent = make([]byte, 0, cap(text))
		}
		w.text, w.sent = w.sent[:0], text
	}
}

func (w *textWriter) send() {
	if w.err = w.writing.Wait(); w.err == nil && len(w.text) > 0 {
		piece := w.text
		w.writing.Go(func() error {
			_, err := w.to.Write(piece)
			return err
		})
	}
}

// close writes the rest. Nothing is being written once it returns.
func (w *textWriter) close() error {
	w.send()
	return w.writing.Wait()
}

func (w *textWriter) endLine(text []byte) { w.commit(append(text, w.newline...)) }

// record writes a line of a mark, the fields, and the byte that brings their sum to wantSum.
func (w *textWriter) record(mark string, fields []byte, wantSum byte) {
	line := append(w.text, mark...)
	digits := line[len(line):][:2*len(fields)+2]
	w.digits.put(digits[2*len(fields):], wantSum-w.digits.encode(digits, fields))
	w.endLine(line[:len(line)+len(digits)])
}

// series cuts the data into records of length bytes, shorter only before a gap
// or a multiple of 64 KiB. It yields several whole records, or one short one,
// valid until the next. The cuts do not depend on how the image was put together.
func series(image *Image, length int) iter.Seq[Segment] {
	return func(yield func(Segment) bool) {
		// held is the start of a record that the next chunk may continue.
		held := Segment{Data: make([]byte, 0, length)}
		release := func() bool {
			record := held
			held.Data = held.Data[:0]
			return len(record.Data) == 0 || yield(record)
		}
		for chunk := range image.Chunks(everywhere) {
			if chunk.Address != held.Range().End && !release() {
				return
			}
			for address, data := chunk.Address, chunk.Data; len(data) > 0; {
				room := int(offsetEnd - address%offsetEnd)
				take := min(room, len(data))
				var more bool
				if len(held.Data) == 0 && take >= length {
					take -= take % length
					more = yield(Segment{address, data[:take]})
				} else {
					take = min(take, length-len(held.Data))
					held = Segment{address - uint64(len(held.Data)), append(held.Data, data[:take]...)}
					more = take < room && len(held.Data) < length || release()
				}
				if !more {
					return
				}
				address, data = address+uint64(take), data[take:]
			}
		}
		release()
	}
}
