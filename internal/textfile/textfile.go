// Package textfile undoes the encodings that editors and shells give text files.
package textfile

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Encoding recognises a byte-order mark, or UTF-16 without one, from a file's
// first bytes. It returns nil for anything else. The decoder drops the mark.
func Encoding(head []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(head, []byte("\xef\xbb\xbf")):
		return unicode.UTF8BOM
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), isUnmarkedUTF16(head, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), isUnmarkedUTF16(head, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// isUnmarkedUTF16 looks for two Latin characters, whose high bytes are zero.
func isUnmarkedUTF16(head []byte, high int) bool {
	low := 1 - high
	return len(head) >= 4 && head[high] == 0 && head[2+high] == 0 && head[low] != 0 && head[2+low] != 0
}

// Decode returns content as UTF-8 without a byte-order mark. Bytes of a legacy
// code page pass through unchanged, for the caller to refuse by line.
func Decode(content []byte) ([]byte, error) {
	switch found := Encoding(content); found {
	case nil:
		return content, nil
	case unicode.UTF8BOM:
		return bytes.TrimPrefix(content, []byte("\xef\xbb\xbf")), nil
	default:
		return found.NewDecoder().Bytes(content)
	}
}
