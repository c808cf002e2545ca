package hex

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/internal/textfile"
)

// foreignSignatures start files that are no firmware, beside the archives that
// archiveKind names: other archives, a PC's programs, documents and pictures.
var foreignSignatures = []string{
	"BZh", "\x28\xB5\x2F\xFD", "Rar!\x1A", "!<arch>\n", "MZ\x90\x00", "MZx\x00", "\xCF\xFA\xED\xFE", "\xCA\xFE\xBA\xBE",
	"%PDF-", "\xD0\xCF\x11\xE0", "\x89PNG", "\xFF\xD8\xFF", "GIF8",
}

// isSurelyRaw reports content in no known format whose name says that it is a raw
// binary, and whose head says nothing else.
func isSurelyRaw(head []byte, name string) bool {
	const tarSignatureAt = 257
	starts := func(signature string) bool { return bytes.HasPrefix(head, []byte(signature)) }
	named, _ := FormatFor(name)
	return named == Binary && !readsAsText(head) && archiveKind(head) == "" && !slices.ContainsFunc(foreignSignatures, starts) &&
		!bytes.HasPrefix(head[min(len(head), tarSignatureAt):], []byte("ustar"))
}

// readsAsText also knows text that is padded or damaged.
func readsAsText(head []byte) bool {
	unpadded := bytes.ReplaceAll(head, []byte{0}, nil)
	return isAllText(head) || utf8.Valid(unpadded) && isAllText(unpadded) || isMostlyLines(unpadded)
}

func isAllText(head []byte) bool {
	text, _ := textfile.Decode(head)
	return len(leadingText(head)) == len(text)
}

// isMostlyLines leaves erased bytes out. Under half of machine code is printable.
func isMostlyLines(head []byte) bool {
	const textPercent, longestLine = 90, 1024
	var counted, printable, lineEnds int
	for _, c := range head {
		if c != Erased {
			counted++
		}
		if c >= ' ' && c <= '~' || isSpace(c) {
			printable++
		}
		if c == '\n' || c == '\r' {
			lineEnds++
		}
	}
	return printable*100 >= counted*textPercent && lineEnds*longestLine >= counted
}
