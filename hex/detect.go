package hex

import (
	"bytes"
	"debug/elf"
	"fmt"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
	"github.com/fwpkg/fwpkg/internal/uf2block"
)

// detect recognises a format by a file's first bytes. It returns no format for
// a raw binary, and for a suffixed DFU file, which shows only at its end.
func detect(head []byte) (Format, error) {
	switch {
	case bytes.HasPrefix(head, []byte(elf.ELFMAG)):
		return ELF, nil
	case bytes.HasPrefix(head, []byte(uf2block.Signature)):
		return UF2, nil
	case bytes.HasPrefix(head, []byte("DfuSe")):
		return DfuSe, nil
	}
	text := leadingText(head)
	if err := refuseStandIn(text); err != nil {
		return "", err
	}
	if shape := verilogShapeOf(text); shape.addressDigits > 0 && shape.unlikeTIText() {
		return "", refuseVerilog()
	}
	return detectText(text), nil
}

// detectText lets any line decide, so that a file with a damaged start is
// refused by line instead of passing for a raw binary.
func detectText(text []byte) Format {
	if string(text) == "q\n" || string(text) == "q\r\n" {
		return TIText // an empty image
	}
	if bytes.HasPrefix(text, []byte(symbolsMark+" ")) && bytes.Contains(text, []byte("\n  ")) {
		return SRecord // the symbols may fill all of text
	}
	var addresses, pairs int
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		line = bytes.TrimLeft(line, " \t\f\uFEFF\u200B\u00A0")
		// So many digits that machine code will not match by chance.
		const convincingDigits, convincingPairs = 8, 3
		switch digits := countDigits(line[min(len(line), 1):]); {
		case digits >= convincingDigits && line[0] == ':':
			return IntelHex
		case digits >= convincingDigits && line[0]|0x20 == 's' && line[1] <= '9' && hasItsCount(line[2:1+digits]):
			return SRecord
		case digits > 0 && line[0] == '@':
			addresses++
		case len(line) > 0 && isComment(line):
			continue
		}
		for word := range bytes.FieldsSeq(line) {
			if len(word) == 2 && countDigits(word) == 2 {
				pairs++
			}
			if addresses > 0 && (pairs >= convincingPairs || bytes.EqualFold(word, []byte("q"))) {
				return TIText
			}
		}
	}
	return ""
}

// hasItsCount tells the digits of an S-record from those of a serial number.
func hasItsCount(digits []byte) bool {
	count, _ := sharedPairValues().pair(digits)
	return len(digits) == 2*(int(count)+sRecordOverhead)
}

// leadingText decodes head, as far as it is text.
func leadingText(head []byte) []byte {
	const escape = 0x1B // of a coloured log line
	text, err := textfile.Decode(head)
	if err != nil {
		return nil
	}
	for i, c := range text {
		if c < ' ' && !isSpace(c) && c != '\f' && c != escape {
			return text[:i]
		}
	}
	return text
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
		if verilogShapeOf(text).words > 1 {
			found += " (it may be Verilog hex, which fwpkg does not read)"
		}
	}
	return problem.BadInput("unknown-format", "%s, and a raw binary needs an address", found).
		WithHint(`if it is a raw binary, place it: %s@0x08000000 for an STM32, %[1]s@0 for an AVR or plain DFU, or "address" in an artifact`, name)
}
