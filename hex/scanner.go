package hex

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// bufferSize is the unit of reading and writing: large enough that system
	// calls cost little, small enough to stay in cache.
	bufferSize = 128 << 10
	// longestRecord is more than the text of any one record.
	longestRecord = 1024
	// longestQuote is how much of a line an error shows.
	longestQuote = 40
	// lineEnds has NUL so that zeroed records after a comment are not taken for more of it.
	lineEnds = "\r\n\x00"
)

// scanner streams a text format. It passes over what may stand between
// records in all of them: space, any line ending, comments and final padding.
type scanner struct {
	source *bufio.Reader
	// window is the buffered text, and at is how much of it has been used.
	window []byte
	at     int
	line   int
	// err is why there is no more text; io.EOF if that is simply the end.
	err error
	// stray is set where text follows padding. Nothing more is read then.
	stray error
	// ended is the last place where the file could have stopped.
	ended    ending
	record   [longestRecord / 2]byte
	rows     [bankSize / 4]byte
	pairs    *pairValues
	warnings warnings
}

func newScanner(source io.Reader) *scanner {
	return &scanner{source: bufio.NewReaderSize(source, bufferSize), line: 1, pairs: sharedPairValues()}
}

// rest returns the unread text: a whole record, unless the file ends first.
func (s *scanner) rest() []byte {
	if len(s.window)-s.at < longestRecord && s.err == nil {
		s.refill()
	}
	return s.window[s.at:]
}

func (s *scanner) refill() {
	_, _ = s.source.Discard(s.at) // cannot fail: these bytes are buffered
	s.window, s.err = s.source.Peek(s.source.Size())
	s.at = 0
}

// next returns the text from the next record on, or nothing at the end.
func (s *scanner) next() []byte {
	for {
		text := s.rest()
		if len(text) == 0 || s.stray != nil {
			return nil
		}
		switch text[0] {
		case ':', 'S':
			return text
		case '\n':
			s.at, s.line = s.at+1, s.line+1
		case '\r':
			s.at, s.line = s.at+1, s.line+1
			if len(text) > 1 && text[1] == '\n' {
				s.at++
			}
		case ' ', '\t', '\f':
			s.at++
		default:
			if !s.skipUnusual(text) {
				return text
			}
		}
	}
}

func (s *scanner) skipUnusual(text []byte) bool {
	switch {
	case isComment(text):
		s.skipComment(text)
	case bytes.HasPrefix(text, []byte("\uFEFF")), bytes.HasPrefix(text, []byte("\u200B")):
		s.at += len("\uFEFF") // joined files bring their marks along
	case bytes.HasPrefix(text, []byte("\u00A0")):
		s.at += len("\u00A0")
	case isPadding(text[0]):
		s.skipPadding()
	default:
		return false
	}
	return true
}

func isComment(text []byte) bool {
	return text[0] == ';' || text[0] == '#' || bytes.HasPrefix(text, []byte("//"))
}

func (s *scanner) skipComment(text []byte) {
	// One flipped bit makes a colon a semicolon.
	if digits := countDigits(text[1:min(len(text), longestRecord)]); text[0] == ';' && digits >= 2*intelOverhead && digits%2 == 0 {
		if sum, _ := s.pairs.decode(s.record[:digits/2], text[1:]); sum == 0 && digits == 2*(intelOverhead+int(s.record[0])) {
			s.warn("this comment is a whole record with a semicolon for its colon; its data is left out")
		}
	}
	s.skipLine()
}

// skipLine passes over the text up to the line's end.
func (s *scanner) skipLine() { s.skipTo(lineEnds) }

// lineHas passes over the line up to c, and reports whether c is there.
func (s *scanner) lineHas(c byte) bool { return s.skipTo(lineEnds+string(c)) == c }

// skipTo stops before any of the characters, and returns the one it found.
func (s *scanner) skipTo(characters string) byte {
	for text := s.rest(); len(text) > 0; text = s.rest() {
		if end := bytes.IndexAny(text, characters); end >= 0 {
			s.at += end
			return text[end]
		}
		s.at += len(text)
	}
	return 0
}

// isPadding knows what XMODEM, DOS and flash dumps put after a file's last line.
func isPadding(c byte) bool { return c == 0x00 || c == 0x1A || c == 0xFF }

// skipPadding passes over the rest of the file. Padding that is followed by
// text stands where records were lost.
func (s *scanner) skipPadding() {
	first := s.rest()[0]
	for text := s.rest(); len(text) > 0; text = s.rest() {
		for _, c := range text {
			if !isPadding(c) && !isSpace(c) {
				s.stray = s.damage("bad-record", "byte 0x%02X stands in the middle of the text", first)
				return
			}
		}
		s.at += len(text)
	}
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

// decode consumes a record: a mark of markLength characters, then digits whose
// first byte counts all but overhead of the bytes, which add up to wantSum.
// The bytes are valid until the scanner is used again.
func (s *scanner) decode(text []byte, markLength, overhead int, wantSum byte) ([]byte, error) {
	digits := text[min(markLength, len(text)):]
	if len(digits) >= 2 {
		count, _ := s.pairs.pair(digits)
		if length := 2 * (int(count) + overhead); length <= len(digits) {
			sum, ok := s.pairs.decode(s.record[:length/2], digits)
			if ok && sum == wantSum && (length == len(digits) || !isDigit(digits[length])) {
				s.at += markLength + length
				return s.record[:length/2], nil
			}
		}
	}
	return nil, s.diagnose(digits, overhead, wantSum)
}

// diagnose finds out why decode failed.
func (s *scanner) diagnose(digits []byte, overhead int, wantSum byte) error {
	found := countDigits(digits[:min(len(digits), longestRecord)])
	want := 2 * overhead
	if found >= 2 {
		count, _ := s.pairs.pair(digits)
		want += 2 * int(count)
	}
	switch after := digits[found:]; {
	case found < want && len(bytes.TrimSpace(after)) == 0 && s.err != nil:
		return s.cutOff("in the middle of a record")
	case found < want && len(after) > 0 && !isSpace(after[0]):
		return s.damage("bad-record", "%q is not a hexadecimal digit", after[:1])
	case found != want:
		return s.damage("bad-record", "the record has %d digits, and its length field calls for %d", found, want)
	}
	sum, _ := s.pairs.decode(s.record[:want/2], digits)
	stored := s.record[want/2-1]
	return s.damage("bad-checksum", "the checksum is 0x%02X, and the record's bytes call for 0x%02X", stored, stored+wantSum-sum)
}

// failure is the error that ended the text early, if one did.
func (s *scanner) failure() error { return cmp.Or(s.readError(), s.stray) }

func (s *scanner) readError() error {
	if errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}

// finish is called at the end of the text, with what the format still expects.
func (s *scanner) finish(complete bool, terminator string) error {
	if complete {
		return s.failure()
	}
	err := s.cutOff("without " + terminator)
	if s.failure() != nil {
		return err
	}
	return problem.From(err).WithHint("build or download it again; if a tool left the end out, as srec_cat -data-only does, write it with one")
}

func (s *scanner) cutOff(how string) error {
	if err := s.failure(); err != nil {
		return err
	}
	if text := bytes.TrimRight(s.window, " \t"); s.at == len(s.window) && (bytes.HasSuffix(text, []byte("\n")) || bytes.HasSuffix(text, []byte("\r"))) {
		s.line-- // no line follows the last line ending
	}
	return s.damage("truncated", "the file ends %s, so it looks cut off", how)
}

func (s *scanner) notRecord(text []byte, want string) error {
	return problem.BadInput("bad-record", "line %d: expected %s, found %q", s.line, want, quoteLine(text)).
		WithHint("a comment starts with ;, # or //; otherwise %s", rebuildHint)
}

func (s *scanner) damage(code, format string, args ...any) error {
	return damaged(code, "line %d: %s", s.line, fmt.Sprintf(format, args...))
}

func (s *scanner) warn(format string, args ...any) {
	s.warnings.add("line %d: "+format, append([]any{s.line}, args...)...)
}

// store adds the current line's data to an image of 32-bit addresses.
func (s *scanner) store(into *candidate, address uint64, data []byte) error {
	if address+uint64(len(data)) > end32 {
		return s.damage("address-overflow", "%d bytes at 0x%08X run past 4 GiB", len(data), address)
	}
	return into.add(address, data, s.line)
}

func quoteLine(text []byte) []byte {
	text = text[:min(len(text), longestQuote)]
	if end := bytes.IndexAny(text, "\r\n"); end >= 0 {
		return text[:end]
	}
	return text
}
