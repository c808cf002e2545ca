package trace_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func TestFletcher32(t *testing.T) {
	// folding is the usual routine of firmware, with 32-bit sums that are folded after each word.
	folding := func(message string) string {
		low, high := uint32(0xFFFF), uint32(0xFFFF)
		for i := 0; i < len(message); i += 2 {
			low += uint32(message[i]) | uint32(message[i+1])<<8
			low = low&0xFFFF + low>>16
			high += low
			high = high&0xFFFF + high>>16
		}
		return fmt.Sprintf("0x%08X", high<<16|low)
	}
	ones := strings.Repeat("\xFF", 1<<20)
	for message, want := range map[string]string{
		"abcde\x00": "0xF04FC729", "abcdef": "0x56502D2A", "abcdefgh": "0xEBE19591",
		"\x00\x00": "0xFFFFFFFF", ones: "0xFFFFFFFF", noise(300_000): folding(noise(300_000)),
	} {
		if got, err := checksumOf(trace.Fletcher32, nil, data{1: message}.image(t), span("app", 1, uint64(len(message)))); err != nil || got != want {
			t.Errorf("%.10q: got %s, %v; want %s", message, got, err, want)
		}
	}
	big, image := computed("sum", trace.Fletcher32, "app"), data{0: "badcfe"}.image(t)
	big.BigEndian = true
	stamp(t, trace.Layout{Regions: regions(span("app", 0, 6), span("sum", 6, 4)), Fields: fields(big)}, image)
	wantImage(t, image, "0: 62 61 64 63 66 65 56 50 2D 2A")
}

// The field may lie anywhere: inside what it covers, across either end, or across two regions of the list.
func TestOwnBytesAreReadAsTheFieldSays(t *testing.T) {
	const start, end = 40, 140
	rapid.Check(t, func(r *rapid.T) {
		at := rapid.Uint64Range(start-31, end-1).Draw(r, "at")
		middle := rapid.Uint64Range(start+1, end-1).Draw(r, "middle")
		field := computed("sum", trace.SHA256, "high", "low")
		field.Self, field.Overwrite = rapid.SampledFrom([]trace.OwnBytes{"", trace.SkipOwn, trace.OwnAsZero, trace.OwnAsFF}).Draw(r, "self"), true
		content := noise(200)
		var read []byte
		for i := range uint64(end - start) {
			switch address := start + (middle-start+i)%(end-start); {
			case address < at || address >= at+32:
				read = append(read, content[address])
			case field.Self == trace.OwnAsZero:
				read = append(read, 0)
			case field.Self == trace.OwnAsFF:
				read = append(read, 0xFF)
			}
		}
		image := data{0: content}.image(t)
		stamp(t, trace.Layout{Regions: regions(span("low", start, middle-start), span("high", middle, end-middle), span("sum", at, 32)), Fields: fields(field)}, image)
		if want := sha256.Sum256(read); !bytes.Equal(image.Read(region.Span(at, 32), hex.Erased), want[:]) {
			r.Fatalf("got %s, want %X", dump(image), want)
		}
	})
}

func TestAUnitsChecksumReadsItsOwnBytesAsZeroAgain(t *testing.T) {
	sum := computed("sum", trace.Sum16, "app")
	sum.Word, sum.Negate, sum.Self = 2, true, trace.OwnAsZero
	layout := trace.Layout{Regions: regions(span("app", 0, 6), span("sum", 2, 2), span("id", 4, 2)), Fields: fields(sum, value("id", trace.U16, "${unit.n}"))}
	image := data{0: "\x01\x10"}.image(t)
	stamp(t, layout, image)
	unit, err := layout.FillUnit(image, map[string]string{"n": "0x0102"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	wantImage(t, unit, "0: 01 10 FD EE 02 01") // 1001 + EEFD + 0102 = 10000
}

func TestChecksumOptionsThatCannotWork(t *testing.T) {
	for _, c := range []struct {
		field         trace.Field
		blame, phrase string
	}{
		{trace.Field{Format: trace.CRC32, Word: 4}, "bad-field field f.word", "for the sums"},
		{trace.Field{Format: trace.Fletcher32, Negate: true}, "bad-field field f.negate", "for the sums"},
		{trace.Field{Format: trace.Sum32, Word: 32}, "bad-field field f.word", "size in bytes"},
		{trace.Field{Format: trace.Fletcher32, Word: 4}, "bad-field field f.word", "cannot have 4"},
		{trace.Field{Format: trace.Length, Self: trace.OwnAsZero}, "bad-field field f.self", "no checksum"},
		{trace.Field{Format: trace.MD5, Self: "one"}, "bad-field field f.self", "skip, zero, ff"},
		{trace.Field{Format: trace.Sum32, Word: 4}, "not-whole-words field f.over", `"trim": 4`},
		{trace.Field{Format: trace.Fletcher32}, "not-whole-words field f.over", "16-bit words"},
	} {
		c.field.Name, c.field.Region, c.field.Over = "f", "f", []string{"app"}
		wantProblem(t, trace.Layout{Regions: regions(span("app", 0, 7), span("f", 16, 16)), Fields: fields(c.field)}.Check(), c.blame, c.phrase)
	}
	outside := computed("f", trace.CRC32, "app")
	outside.Self = trace.OwnAsFF
	outcome := stamp(t, trace.Layout{Regions: regions(span("app", 0, 4), span("f", 4, 4)), Fields: fields(outside)}, data{0: "abcd"}.image(t))
	if len(outcome.Warnings) != 1 || !strings.Contains(outcome.Warnings[0], `"self" does nothing`) {
		t.Errorf("got the warnings %q", outcome.Warnings)
	}
}

func TestVerifyHoldsALengthToTheTrimmedEnd(t *testing.T) {
	app := span("app", 0, 8)
	app.Trim = 4
	layout := trace.Layout{Regions: regions(app, span("n", 16, 4)), Fields: fields(computed("n", trace.Length, "app"))}
	image := data{0: "a", 4: "b"}.image(t)
	stamp(t, layout, image)
	wantImage(t, image, "0: 61 | 4: 62 FF FF FF | 10: 08 00 00 00")

	_, err := layout.Verify(data{0: "a", 4: "b\xFF\xFF\xFF", 16: "\x05\x00\x00\x00"}.image(t))
	wantProblem(t, err, "field-mismatch field n.", "trimmed region")
	_, err = layout.Verify(data{0: "a", 4: "b", 16: "\x08\x00\x00\x00"}.image(t))
	wantProblem(t, err, "field-mismatch region app.trim; field-mismatch field n.", "not filled")
}
