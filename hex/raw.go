package hex

import (
	"bytes"
	"slices"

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

// readsAsText also knows text that is padded or damaged. Under half of the bytes
// of machine code are printable, once those that fill gaps are left out.
func readsAsText(head []byte) bool {
	if text, _ := textfile.Decode(head); len(leadingText(head)) == len(text) {
		return true
	}
	const textPercent = 95
	var counted, printable int
	for _, c := range head {
		if c != 0 && c != Erased {
			counted++
		}
		if c >= ' ' && c <= '~' || isSpace(c) {
			printable++
		}
	}
	return printable*100 >= counted*textPercent
}
