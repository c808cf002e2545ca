package trace_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/trace"
)

const commit = "0123456789abcdef0123456789abcdef01234567"

func oneField(format trace.Format, text string, room uint64, bigEndian bool) trace.Layout {
	field := value("f", format, text)
	field.BigEndian = bigEndian
	return trace.Layout{Regions: regions(span("f", 0, room)), Fields: fields(field)}
}

var encodings = []struct {
	format        trace.Format
	text          string
	room          uint64
	bigEndian     bool
	stored, shown string
}{
	{trace.SemverMin8, "1.4.0", 3, false, "01 04 00", "1.4.0"},
	{trace.SemverMin8, "v255.0.7-rc.1+b5", 8, true, "FF 00 07", "255.0.7"},
	{trace.SemverMin16, "1.256.3", 6, false, "01 00 00 01 03 00", "1.256.3"},
	{trace.SemverMin16, "1.256.3", 6, true, "00 01 01 00 00 03", "1.256.3"},
	{trace.SemverMin32, "1.2.65536", 12, false, "01 00 00 00 02 00 00 00 00 00 01 00", "1.2.65536"},
	{trace.String, "é ", 5, false, "C3 A9 20 00 00", "é "},
	{trace.String, "full", 4, false, "66 75 6C 6C", "full"},
	{trace.String, "", 2, false, "00 00", ""},
	{trace.String, "\x1b[", 2, false, "1B 5B", `\x1b[`},
	{trace.String, "$${unit.a}", 9, false, "24 7B 75 6E 69 74 2E 61 7D", "${unit.a}"},
	{trace.Bytes, "deadBEEF", 8, false, "DE AD BE EF", "deadbeef"},
	{trace.Bytes, "0xDE, 0xAD be:ef", 4, true, "DE AD BE EF", "deadbeef"},
	{trace.UUID, "{123E4567-e89b-12d3-a456-426614174000}", 16, false, "12 3E 45 67 E8 9B 12 D3 A4 56 42 66 14 17 40 00", "123e4567-e89b-12d3-a456-426614174000"},
	{trace.MAC, "02-00-5E-10-00-01", 8, false, "02 00 5E 10 00 01", "02:00:5e:10:00:01"},
	{trace.MAC, " 02005E100001 ", 6, false, "02 00 5E 10 00 01", "02:00:5e:10:00:01"},
	{trace.GitHash, commit, 4, false, "01 23 45 67", "01234567"},
	{trace.GitHash, "abc1234", 3, false, "AB C1 23", "abc123"},
	{trace.GitHash, commit, 32, false, "01 23 45 67 89 AB CD EF 01 23 45 67 89 AB CD EF 01 23 45 67", commit},
	{trace.U8, "255", 4, false, "FF", "255"},
	{trace.U16, "0x1234", 2, true, "12 34", "4660"},
	{trace.U32, "16K", 4, false, "00 40 00 00", "16384"},
	{trace.U64, "18446744073709551615", 8, false, "FF FF FF FF FF FF FF FF", "18446744073709551615"},
	{trace.Timestamp, "1700000000", 7, false, "00 F1 53 65", "2023-11-14T22:13:20Z"},
	{trace.Timestamp, "2023-11-14T23:13:20+01:00", 8, true, "00 00 00 00 65 53 F1 00", "2023-11-14T22:13:20Z"},
	{trace.Timestamp, "1970-01-02", 4, false, "80 51 01 00", "1970-01-02T00:00:00Z"},
}

func TestValuesAreEncodedAndDecoded(t *testing.T) {
	for _, c := range encodings {
		t.Run(fmt.Sprint(c.format, " ", c.text), func(t *testing.T) {
			layout, image := oneField(c.format, c.text, c.room, c.bigEndian), new(hex.Image)
			stamp(t, layout, image)
			wantImage(t, image, "0: "+c.stored)
			if got := layout.Decode(image)[0].Text; got != c.shown {
				t.Errorf("decoded as %q, want %q", got, c.shown)
			}
		})
	}
}

func TestNothingIsTruncatedWrappedOrGuessed(t *testing.T) {
	const tooLarge, bad = "value-too-large field f.value", "bad-value field f.value"
	for _, c := range []struct {
		format        trace.Format
		text          string
		room          uint64
		blame, phrase string
	}{
		{trace.SemverMin8, "1.256.0", 3, tooLarge, "minor number is above 255"},
		{trace.SemverMin16, "65536.0.0", 6, tooLarge, "major"},
		{trace.SemverMin32, "0.0.4294967296", 12, tooLarge, "patch"},
		{trace.SemverMin8, "1.4", 3, bad, `"1.4" is not a semantic version`},
		{trace.SemverMin8, "1.4.0", 2, "region-too-small field f.region", "takes 3 bytes"},
		{trace.String, "héé", 4, tooLarge, "takes 5 bytes, but the region has 4"},
		{trace.String, "\xff", 4, bad, "UTF-8"},
		{trace.Bytes, "abc", 4, bad, "pairs"},
		{trace.Bytes, "1 2", 4, bad, "pairs"},
		{trace.Bytes, "", 4, bad, "empty"},
		{trace.Bytes, "0102", 1, tooLarge, "2 bytes"},
		{trace.UUID, "123e4567", 16, bad, "UUID"},
		{trace.UUID, "1123e4567-e89b-12d3-a456-4266141740001", 16, bad, "UUID"},
		{trace.MAC, "02:00:5e:10:00:00:00:01", 8, bad, "6 bytes"},
		{trace.GitHash, commit + "-dirty", 4, bad, "hexadecimal"},
		{trace.GitHash, "abc1234", 4, bad, "has 7 digits, but the region holds 8"},
		{trace.U8, "256", 4, tooLarge, "above 255"},
		{trace.U16, "-1", 2, bad, "0 to 65535"},
		{trace.U32, "1.5", 4, bad, "whole number"},
		{trace.U32, "08000000", 4, bad, "leading zero"},
		{trace.U64, "18446744073709551616", 8, bad, "whole number"},
		{trace.Timestamp, "4294967296", 4, tooLarge, "above 4294967295"},
		{trace.Timestamp, "1969-12-31", 8, bad, "since 1970"},
		{"semver-min", "1.0.0", 8, "unknown-format field f.format", `did you mean "semver-min8"?`},
	} {
		t.Run(fmt.Sprint(c.format, " ", c.text), func(t *testing.T) {
			wantProblem(t, oneField(c.format, c.text, c.room, false).Check(), c.blame, c.phrase)
		})
	}
}

// A value is refused, or stays inside its region and decodes to text that gives the same bytes.
func FuzzValue(f *testing.F) {
	for _, c := range encodings {
		f.Add(string(c.format), c.text, uint8(c.room), c.bigEndian)
	}
	f.Fuzz(func(t *testing.T, format, text string, room uint8, bigEndian bool) {
		layout, image := oneField(trace.Format(format), trace.Literal(text), uint64(room), bigEndian), new(hex.Image)
		if layout.Check() != nil {
			return
		}
		stamp(t, layout, image)
		reading := layout.Decode(image)[0]
		if image.Bounds() != reading.At || reading.At.End > uint64(room) {
			t.Fatalf("wrote %v for a field at %v in %d bytes", image.Bounds(), reading.At, room)
		}
		if reading.Format == trace.String {
			if !bytes.HasPrefix(reading.Bytes, []byte(text)) {
				t.Fatalf("%q was stored as %q", text, reading.Bytes)
			}
			return
		}
		again := new(hex.Image)
		stamp(t, oneField(reading.Format, reading.Text, uint64(room), bigEndian), again)
		wantImage(t, again, dump(image))
	})
}
