package hex

import (
	"bytes"
	"debug/elf"
	"fmt"

	"github.com/fwpkg/fwpkg/internal/base/problem"
	"github.com/fwpkg/fwpkg/internal/base/textfile"
)

// detect recognises a format by a file's first bytes. It returns no format for
// a raw binary, and for a suffixed DFU file, which shows only at its end.
func detect(head []byte) (Format, error) {
	switch {
	case bytes.HasPrefix(head, []byte(elf.ELFMAG)):
		return ELF, nil
	case bytes.HasPrefix(head, []byte(uf2Signature)):
		return UF2, nil
	case bytes.HasPrefix(head, []byte("DfuSe")):
		return DfuSe, nil
	}
	text := leadingText(head)
	if err := refuseStandIn(text); err != nil {
		return "", err
	}
	// Any line may decide, so that a file with a damaged start is refused by
	// line instead of passing for a raw binary.
	isWholeText := len(text) == len(head) || textfile.Encoding(head) != nil
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if format := formatOfLine(bytes.TrimLeft(line, " \t\f\uFEFF\u200B\u00A0")); format != "" && (format != TIText || isWholeText || hasTIData(text)) {
			return format, nil
		}
	}
	if string(bytes.ToLower(bytes.TrimSpace(text))) == "q" && isWholeText && len(text) > 1 {
		return TIText, nil
	}
	return "", nil
}

// leadingText decodes head, as far as it is text.
func leadingText(head []byte) []byte {
	text, err := textfile.Decode(head)
	if err != nil {
		return nil
	}
	for i, c := range text {
		if c < ' ' && !isSpace(c) && c != '\f' {
			return text[:i]
		}
	}
	return text
}

// formatOfLine asks for so many digits that machine code will not match by chance.
func formatOfLine(line []byte) Format {
	const shortestHeader = 8
	switch {
	case len(line) < 2:
		return ""
	case line[0] == ':' && countDigits(line[1:]) >= shortestHeader:
		return IntelHex
	case line[0]|0x20 == 's' && line[1] <= '9' && countDigits(line[1:]) >= shortestHeader:
		return SRecord
	case line[0] == '@' && countDigits(line[1:]) > 0:
		if rest := line[1+countDigits(line[1:]):]; len(rest) == 0 || bytes.ContainsAny(rest[:1], " \t;#/") {
			return TIText
		}
	}
	return ""
}

// hasTIData looks for a row of bytes, since an address alone is too short to tell from machine code.
func hasTIData(text []byte) bool {
	const convincing = 3
	pairs := 0
	for word := range bytes.FieldsSeq(text) {
		if len(word) == 2 && countDigits(word) == 2 || string(bytes.ToLower(word)) == "q" {
			if pairs++; pairs == convincing || len(word) == 1 && pairs > 1 {
				return true
			}
		}
	}
	return false
}

// refuseStandIn knows the files that arrive in place of firmware, under its name.
func refuseStandIn(text []byte) error {
	const enough = 64
	text = bytes.TrimSpace(text)
	start := bytes.ToLower(text[:min(len(text), enough)])
	if bytes.HasPrefix(start, []byte("version https://git-lfs")) {
		return problem.BadInput("lfs-pointer", "line 1: this is a Git LFS pointer, not the firmware itself").
			WithHint("run git lfs pull, or turn on LFS in the checkout step of the CI job")
	}
	for _, tag := range []string{"<!doctype", "<html", "<head", "<body", "<meta", "<pre", "<!--", "<?xml"} {
		if bytes.HasPrefix(start, []byte(tag)) {
			return problem.BadInput("web-page", "line 1: this is a saved web page, not firmware: it starts with %q", quoteLine(text)).
				WithHint("download the raw file, not the page that shows it; a login may be needed")
		}
	}
	return nil
}

// archiveKind names the archive that head starts, if it starts one.
func archiveKind(head []byte) string {
	for _, archive := range []struct{ signature, kind string }{
		{"PK\x03\x04", "zip"}, {"\x1F\x8B\x08", "gzip"}, {"\xFD7zXZ\x00", "xz"}, {"7z\xBC\xAF\x27\x1C", "7-Zip"},
	} {
		if bytes.HasPrefix(head, []byte(archive.signature)) {
			return archive.kind
		}
	}
	return ""
}

// refuseUnknown explains content that is no known format and was given no address.
func refuseUnknown(head []byte, name string) error {
	if kind := archiveKind(head); kind != "" {
		return problem.BadInput("unknown-format", "this is a %s archive, not firmware", kind).WithHint("unpack it first")
	}
	found := "the content is in no known format"
	if text := leadingText(head); len(text) == len(head) {
		found = fmt.Sprintf("line 1: the text %q is in no known format", quoteLine(bytes.TrimSpace(text)))
	}
	return problem.BadInput("unknown-format", "%s, and a raw binary needs an address", found).
		WithHint(`if it is a raw binary, place it: %s@0x08000000 on the command line, or "address" in an artifact`, name)
}
