package hex

import (
	"io"
	"iter"
)

// textWriter collects lines and hands them on in large pieces. A line is built
// by appending to text and given back to endLine, which saves copying it.
type textWriter struct {
	to   io.Writer
	crlf bool
	text []byte
	err  error
}

func newTextWriter(to io.Writer, crlf bool) *textWriter {
	return &textWriter{to: to, crlf: crlf, text: make([]byte, 0, bufferSize+longestRecord)}
}

func (w *textWriter) endLine(text []byte) {
	if w.crlf {
		text = append(text, '\r')
	}
	if w.text = append(text, '\n'); len(w.text) >= bufferSize {
		w.flush()
	}
}

func (w *textWriter) flush() {
	if w.err == nil && len(w.text) > 0 {
		_, w.err = w.to.Write(w.text)
	}
	w.text = w.text[:0]
}

// records cuts the data into pieces of length bytes, shorter only before a gap
// or a multiple of boundary, a power of two. The cuts do not depend on how the
// image was put together. A piece is valid until the next.
func records(image *Image, length int, boundary uint64) iter.Seq[Segment] {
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
				room := int(min(uint64(length-len(held.Data)), boundary-address&(boundary-1)))
				take := min(room, len(data))
				var more bool
				if len(held.Data) == 0 && take == room {
					more = yield(Segment{address, data[:take]})
				} else {
					held = Segment{address - uint64(len(held.Data)), append(held.Data, data[:take]...)}
					more = take < room || release()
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
