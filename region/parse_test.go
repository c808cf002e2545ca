package region

import (
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestParseNumber(t *testing.T) {
	for text, want := range map[string]uint64{
		"0": 0, "00": 0, "2048": 2048, " 0x800 ": 2048, "0X0800_0000": 0x08000000, "0x1B": 27,
		"16K": 16 << 10, "16 KiB": 16 << 10, "1mb": 1 << 20, "4G": 4 << 30, "0x10K": 16 << 10,
	} {
		if got, err := ParseNumber(text); err != nil || got != want {
			t.Errorf("%q gave %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "K", "0x", "-1", "+1", "1.5K", "1,024", "1e3", "08000000", "0800h", "17179869184G", "0x1_0000_0000_0000_0000"} {
		if got, err := ParseNumber(text); !problem.Is(err, "bad-number") {
			t.Errorf("%q gave %d, %v; want a refusal", text, got, err)
		}
	}
}

func TestParseRange(t *testing.T) {
	want := Range{0x400, 0x800}
	for _, text := range []string{"0x400..0x800", "1K:2K", "1024+1K", want.String()} {
		if got, err := ParseRange(text); err != nil || got != want {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "0x400", "8..4", "4+0", "0xFFFFFFFFFFFFFFFF+2", "1..", "1-2"} {
		if got, err := ParseRange(text); err == nil {
			t.Errorf("%q gave %v; want a refusal", text, got)
		}
	}
}
