package hex_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

var textFormats = []hex.Format{hex.IntelHex, hex.SRecord, hex.TIText}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	lineEnds := func(with string) func(string) string {
		return func(text string) string { return strings.ReplaceAll(text, "\n", with) }
	}
	around := func(before, after string) func(string) string {
		return func(text string) string { return before + text + after }
	}
	encoded := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			text, err := e.NewEncoder().String(lineEnds("\r\n")(text))
			must(t, err)
			return text
		}
	}
	changes := map[string]func(string) string{
		"CRLF":                 lineEnds("\r\n"),
		"CR":                   lineEnds("\r"),
		"CRLF converted twice": lineEnds("\r\r\n"),
		"blank and indented":   lineEnds(" \t\n\n  "),
		"no-break spaces":      lineEnds("\u00A0\n"),
		"comments after":       lineEnds(" // :00000001FF\n"),
		"comments between":     lineEnds("\n; a: b\n# caf\xE9\n"),
		"one line":             lineEnds(" "),
		"lower case":           strings.ToLower,
		"upper case":           strings.ToUpper,
		"no final newline":     strings.TrimSpace,
		"UTF-8 mark":           around("\uFEFF", ""),
		"banner":               around("; built today\n\n", "; end"),
		"coloured banner":      around("# \x1B[1mbuild\x1B[0m\n", ""),
		"long comment":         around("#"+strings.Repeat("-", 100<<10)+"\n", "#"+strings.Repeat("-", 300<<10)),
		"XMODEM padding":       around("", strings.Repeat("\x1A", 100)),
		"zero padding":         around("", strings.Repeat("\x00", 200<<10)),
		"UTF-16LE":             encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":             encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 without mark":  encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":               encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
	}
	image := noise(t, 0x0800_FFC0, 150)
	for _, format := range textFormats {
		clean := string(written(t, image, hex.WriteOptions{Format: format}))
		for name, change := range changes {
			t.Run(fmt.Sprint(format, " ", name), func(t *testing.T) {
				file, err := parse(change(clean), hex.ReadOptions{})
				must(t, err)
				sameData(t, file.Image, image)
				if file.Format != format || len(file.Warnings) > 0 {
					t.Errorf("read as %s, with %q", file.Format, file.Warnings)
				}
			})
		}
	}
}

// wantRefusal checks the code, a part of the message, and that there is advice.
func wantRefusal(t *testing.T, err error, code, message string) {
	t.Helper()
	if !problem.Is(err, code) || !strings.Contains(err.Error(), message) || problem.From(err).Hint() == "" {
		t.Errorf("got %v, want %s with %q and a hint", err, code, message)
	}
}

func TestDamageIsRefusedByLineAndCause(t *testing.T) {
	t.Parallel()
	good := intel(0, 0, "abcd")
	const header, sData, sEnd = "S0030000FC\n", "S1070000616263646E\n", "S9030000FC\n"
	for _, c := range []struct{ content, code, message string }{
		{"", "truncated", "in: the file is empty"},
		{good, "truncated", "line 1: the file ends without the end record"},
		{good + good[:12], "truncated", "line 2: the file ends in the middle of a record"},
		{good + ":040004006162636400\n" + intelEnd, "bad-checksum", "line 2: the checksum is 0x00, and the record's bytes call for 0x6E"},
		{"\r\n\r" + good + ":0400040061G263646E\n" + intelEnd, "bad-record", `line 4: "G" is not a hexadecimal digit`},
		{good + ":04000400616263\n" + intelEnd, "bad-record", "line 2: the record has 14 digits, and its length field calls for 18"},
		{good + ":04000400616263646E00\n" + intelEnd, "bad-record", "line 2: the record has 20 digits"},
		{good[1:] + good + intelEnd, "bad-record", "line 1: expected a record that starts with a colon"},
		{"<<<<<<< HEAD\n" + good + intelEnd, "bad-record", `line 1: expected a record that starts with a colon, found "<<<<<<< HEAD"`},
		{good + "\x00\x00\x00\n" + intelEnd, "bad-record", "line 2: byte 0x00 stands in the middle"},
		{good + intelEnd + "\x1A" + good + intelEnd, "bad-record", "line 3: byte 0x1A"},
		{good + intelEnd + good[1:] + good + intelEnd, "bad-record", "line 3: expected a record"},
		{intelEnd + good, "truncated", "line 2"},
		{intel(0, 0, "abcd") + intel(0, 2, "efgh") + intel(0, 4, "ij") + intelEnd, "word-addresses", "line 2: puts 0x65 at 0x00000002, where an earlier line put 0x63; the addresses seem to count 16-bit words"},
		{intel(0, 0, "abcd") + intel(0, 1, "efgh") + intelEnd, "word-addresses", "32-bit words"},
		{"@00000000\r\n01 02 03 04\r\n", "unknown-format", "Verilog"},
		{"@80000000\n00000297 02028293\n", "unknown-format", "Verilog"},
		{"/* made by srec_cat */\n@00000000 01 02 03 04\n", "unknown-format", "Verilog"},
		{"@00000000\n00000297 8293\n@00000100\n020282\n", "unknown-format", "looks like Verilog"},
		{":010000040000FB\n:0108000021D9FD\n" + intelEnd, "word-addresses", "line 1: this looks like INHX16"},
		{":0108000021D9FD\n" + intelEnd, "word-addresses", "INHX16"},
		{":0108000021D9FE\n" + intelEnd, "bad-record", "14 digits"},
		{"00000297\n02028293\n", "unknown-format", "Verilog"},
		{intel(6, 0, "") + intelEnd, "bad-record", "line 1: record type 06"},
		{intel(4, 0, "\x08") + intelEnd, "bad-record", "type 04 holds 2 bytes, not 1"},
		{intel(5, 0, "\x08") + intelEnd, "bad-record", "type 05 holds 4 bytes, not 1"},
		{intel(1, 0, "data"), "bad-record", "type 01 holds 0 bytes, not 4"},
		{intel(0x0D, 0, "data") + intelEnd, "bad-record", "before any record that names a board"},
		{good + intel(0, 4, "efgh") + intel(0, 8, "ijkl") + intel(0, 2, "cX") + intelEnd, "conflicting-data", "line 4: puts 0x58 at 0x00000003, where an earlier line put 0x64"},
		{intelAt(at(0xFFFFFFFE, "abcd")) + intelEnd, "address-overflow", "line 2: 4 bytes at 0xFFFFFFFE run past 4 GiB"},
		{header + sData, "truncated", "line 2: the file ends without a terminator"},
		{header + sData + "S5030001FB\n" + sData, "truncated", "line 4"},
		{header + sData + "S5030002FA\n" + sEnd, "bad-count", "line 3: the count record says 2 data records, and the file has 1"},
		{"$$ app\n  main $0\n" + sData + "$$\n" + sData + sEnd, "bad-record", "line 3: expected a symbol"},
		{header + sData + "$$ app\n  main $0\n", "truncated", "within a table of symbols"},
		{header + "S4030000FC\n", "bad-record", "line 2"},
		{header + "S3030000FC\n", "bad-record", "line 2: the record is too short"},
		{header + "S1070000616263646F\n", "bad-checksum", "call for 0x6E"},
		{"@F000\n01 02 03\n", "truncated", "line 2: the file ends without the closing q"},
		{"@F000\n01 02 03 0", "truncated", "in the middle of a byte"},
		{"@F000\n01 2 03\nq\n", "bad-record", `line 2: expected a byte as two hexadecimal digits, found "2 03"`},
		{"@F000\n01 0203\nq\n", "bad-record", "line 2"},
		{"01 02\n@F000\n03\nq\n", "bad-record", "line 1: expected an address"},
		{"@F000\n01\nq\n02\nq\n", "bad-record", "line 4: expected an address"},
		{"@100000000\n01\nq\n", "bad-record", "line 1: expected a hexadecimal address of up to 32 bits"},
		{"\n<!DOCTYPE html>\n" + good + intelEnd, "web-page", "saved web page"},
		{`<?xml version="1.0"?><Error>AccessDenied</Error>`, "web-page", "saved web page"},
		{"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "lfs-pointer", "Git LFS pointer"},
		{"404: Not Found", "unknown-format", `line 1: the text "404: Not Found"`},
		{"PK\x03\x04\x00\x00", "unknown-format", "zip archive"},
		{"\x00\x50\x00\x20\x01\x01\x00\x08", "unknown-format", "a raw binary needs an address"},
	} {
		_, err := parse(c.content, hex.ReadOptions{})
		wantRefusal(t, err, c.code, c.message)
	}
}

func TestOddFilesAreReadWithAWarning(t *testing.T) {
	t.Parallel()
	good := intel(0, 0, "abcd")
	for _, c := range []struct{ content, warning string }{
		{good + ";" + intel(0, 4, "efgh")[1:] + intelEnd, "in: line 2: this comment is a whole record"},
		{intel(5, 0, "\x00\x00\x00\x01") + intel(5, 0, "\x00\x00\x00\x02") + intelEnd, "line 2: a second entry point"},
		{intel(2, 0, "\x10\x00") + strings.Repeat(intel(0, 0xFFFE, "abcd"), 3) + intelEnd, "wraps to 0x00010000, as the format says; some tools run on instead (and 2 more like it)"},
		{intel(4, 0, "\x00\x01") + intel(2, 0, "\x10\x00") + good + intelEnd, "line 2: segment (02) and linear (04) bases are mixed"},
		{"S1070000616263646E\nS0030000FC\nS9030000FC\n", "line 2: a header follows data"},
	} {
		file, err := parse(c.content, hex.ReadOptions{})
		must(t, err)
		if len(file.Warnings) != 1 || !strings.Contains(file.Warnings[0], c.warning) {
			t.Errorf("got %q, want %q", file.Warnings, c.warning)
		}
	}
}

// The checksum leaves the type out, and objcopy writes no count.
func TestSRecordDataUnderAnotherTypeIsNotLostInSilence(t *testing.T) {
	t.Parallel()
	zeros := imageOf(t, hex.Segment{Data: make([]byte, 48)})
	for _, image := range []*hex.Image{zeros, noise(t, 0, 48), noise(t, 0x1000, 48), noise(t, 0x10_0000, 48), noise(t, 0x0800_0000, 48)} {
		lines := strings.SplitAfter(string(written(t, image, hex.WriteOptions{Format: hex.SRecord})), "\n")
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "S5") })
		for i := 1; i <= 3; i++ {
			for _, kind := range []string{"S0", "S5", "S6", "S7", "S8", "S9"} {
				changed := slices.Clone(lines)
				changed[i] = kind + lines[i][len(kind):]
				if file, err := parse(strings.Join(changed, ""), hex.ReadOptions{}); err == nil && len(file.Warnings) == 0 {
					t.Errorf("line %d as %s: got only %v", i+1, kind, file.Image.Ranges())
				}
			}
		}
	}
}

func TestWhatToolsPutBesideTheData(t *testing.T) {
	t.Parallel()
	for _, content := range []string{
		"$$ app.srec\r\n  $d $0\r\n  Start $1234\r\n$$ \r\nS0030000FC\r\nS1070000616263646E\r\nS9031234B6\r\n",
		"$$ app\n" + strings.Repeat("  main $1234\n", 20_000) + "$$\nS1070000616263646E\nS9031234B6\n",
		"S00500000102F7\nS006000061700028\nS1070000616263646E\nS9031234B6\n",
		intel(0, 0, "abcd") + intel(1, 0x1234, ""),
	} {
		file, err := parse(content, hex.ReadOptions{})
		must(t, err)
		sameData(t, file.Image, imageOf(t, at(0, "abcd")))
		if entry, _ := file.Image.Entry(); entry != 0x1234 {
			t.Errorf("got the entry point 0x%X from %.80q", entry, content)
		}
	}
}

func TestOnlyDigitsAreDigits(t *testing.T) {
	t.Parallel()
	for c := range 256 {
		_, err := parse(append([]byte("@0\n0"), byte(c), '\n', 'q'), hex.ReadOptions{Format: hex.TIText})
		if (err == nil) != strings.ContainsRune("0123456789abcdefABCDEF", rune(c)) {
			t.Errorf("character 0x%02X: got %v", c, err)
		}
	}
}

func TestJoinedFilesNeedASelection(t *testing.T) {
	t.Parallel()
	first, second := imageOf(t, at(0x0800_0000, "boot")), imageOf(t, at(0x4000, "application"))
	both := first.Clone()
	must(t, both.Merge(second))
	for _, format := range textFormats {
		options := hex.WriteOptions{Format: format}
		joined := slices.Concat(written(t, first, options), []byte("\uFEFF"), written(t, second, options))
		_, err := parse(joined, hex.ReadOptions{})
		wantRefusal(t, err, "several-images", "2 images: 1 (4 B from 0x08000000), 2 (11 B from 0x00004000)")
		_, err = parse(joined, hex.ReadOptions{Select: "3"})
		wantRefusal(t, err, "unknown-image", `no image "3"`)
		for selection, want := range map[string]*hex.Image{"1": first, "2": second, "all": both} {
			file, err := parse(joined, hex.ReadOptions{Select: selection})
			must(t, err)
			sameData(t, file.Image, want)
		}
	}
	_, err := parse(strings.Repeat(intel(0, 0, "a")+intelEnd, 300), hex.ReadOptions{})
	wantRefusal(t, err, "too-many-images", "more than 256")
}

func TestUniversalHexInBlocks(t *testing.T) {
	t.Parallel()
	block := func(board string, kind byte, offset uint16, data string) string {
		return intel(4, 0, "\x00\x01") + intel(0x0A, 0, board+"\xC0\xDE") + intel(kind, offset, data) + intel(0x0B, 0, "\xFF")
	}
	content := block("\x99\x00", 0, 0, "one ") + block("\x99\x03", 0x0D, 0, "two ") +
		block("\x99\x00", 0, 4, "more") + block("\x99\x03", 0x0D, 4, "also") + intel(0x0E, 0, "source") + intelEnd
	_, err := parse(content, hex.ReadOptions{})
	wantRefusal(t, err, "several-images", "0x9900 (microbit-v1, 8 B from 0x00010000), 0x9903 (microbit-v2")
	_, err = parse(content, hex.ReadOptions{Select: "all"})
	wantRefusal(t, err, "several-images", "image 0x9903 cannot join the others")
	for selection, want := range map[string]string{"0x9900": "one more", "9903": "two also", "Microbit-V2": "two also"} {
		file, err := parse(content, hex.ReadOptions{Select: selection})
		must(t, err)
		sameData(t, file.Image, imageOf(t, at(0x10000, want)))
	}
}

// outcome is everything that reading content tells.
func outcome(content []byte, format hex.Format) string {
	file, err := parse(content, hex.ReadOptions{Format: format, Select: "all"})
	if err != nil {
		// A line number and a code; the rest quotes the text.
		place, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "in: "), ":")
		return place + " " + problem.From(err).Code()
	}
	entry, _ := file.Image.Entry()
	return fmt.Sprint(file.Image.Ranges(), file.Image.SHA256(), entry, file.Warnings)
}

// checkRows reads content twice. A space before each line keeps the second
// reading out of the loop for regular rows, and must change nothing else.
func checkRows(t *testing.T, content []byte, format hex.Format) {
	t.Helper()
	if fast, slow := outcome(content, format), outcome(bytes.ReplaceAll(content, []byte("\n"), []byte("\n ")), format); fast != slow {
		t.Fatalf("got %s, and %s when indented:\n%q", fast, slow, content)
	}
}

func TestRowsAreCheckedLikeAnyRecord(t *testing.T) {
	t.Parallel()
	for format, address := range map[hex.Format]uint64{hex.IntelHex: 0xFFF1, hex.SRecord: 0x0800_FFF1} {
		content := written(t, noise(t, address, 25), hex.WriteOptions{Format: format, RecordLength: 5, CRLF: format == hex.SRecord})
		for bit := range 8 * len(content) {
			content[bit/8] ^= 1 << (bit % 8)
			checkRows(t, content, format)
			content[bit/8] ^= 1 << (bit % 8)
		}
	}
}
