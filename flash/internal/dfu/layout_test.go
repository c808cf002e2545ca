package dfu

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/region"
)

// realLayouts are as devices in the field send them.
var realLayouts = []struct {
	text, described string
	purpose         purpose
	writable        string
}{
	{"@Internal Flash  /0x08000000/04*016Kg,01*064Kg,07*128Kg", "4 x 16 KiB, 1 x 64 KiB, 7 x 128 KiB at 0x08000000", firmware, "0x08000000..0x08100000"},
	{"@Internal Flash  /0x08000000/0256*0002Kg", "256 x 2 KiB at 0x08000000", firmware, "0x08000000..0x08080000"},
	{"@Internal Flash   /0x08000000/10*002Ka,54*002Kg", "64 x 2 KiB at 0x08000000", firmware, "0x08005000..0x08020000"},
	{"@Internal Flash   /0x08000000/256*02Kgd,", "256 x 2 KiB at 0x08000000", firmware, "0x08000000..0x08080000"},
	{"@Internal Flash   /0x08000000/64*128Ba,448*128Bg", "512 x 128 B at 0x08000000", firmware, "0x08002000..0x08010000"},
	{"@External Flash /0x90000000/2*1Mg", "2 x 1 MiB at 0x90000000", firmware, "0x90000000..0x90200000"},
	{"@Apart/0xF000/1*4Ka/0xE000/1*4Kg/0x2000/2*24Kg", "2 x 24 KiB, 2 x 4 KiB at 0x00002000", firmware, "0x00002000..0x0000F000"},
	{"@Option Bytes  /0x1FFFC000/01*016 e/0x1FFEC000/01*016 e", "2 x 16 B at 0x1FFEC000", optionBytes, "0x1FFEC000..0x1FFEC010, 0x1FFFC000..0x1FFFC010"},
	{"@Option Bytes  /0x1FFFF800/01*016 g", "1 x 16 B at 0x1FFFF800", optionBytes, "0x1FFFF800..0x1FFFF810"},
	{"@OTP Memory /0x1FF07800/01*528e", "1 x 528 B at 0x1FF07800", oneTime, "0x1FF07800..0x1FF07A10"},
	{"@OTP Memory /0x1FFF7000/01*0001Ke", "1 x 1 KiB at 0x1FFF7000", oneTime, "0x1FFF7000..0x1FFF7400"},
	{"@Device Feature/0xFFFF0000/01*004 e", "1 x 4 B at 0xFFFF0000", other, "0xFFFF0000..0xFFFF0004"},
}

func TestRealLayouts(t *testing.T) {
	for _, c := range realLayouts {
		l, err := parseLayout(c.text)
		if err != nil || l.describe() != c.described || l.purpose() != c.purpose || l.ranges(writable).String() != c.writable {
			t.Errorf("%s: %s, purpose %d, writable %v, error %v", c.text, l.describe(), l.purpose(), l.ranges(writable), err)
		}
	}
}

func TestBrokenLayoutsAreRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                          "not of the form",
		"Application":                               "not of the form",
		"@Flash/0x08000000":                         "not of the form",
		"@Flash/08000000/4*16Kg":                    "not an address",
		"@Flash/0x108000000/4*16Kg":                 "not an address",
		"@Flash/0x08000000/4*16K":                   "04*016Kg",
		"@Flash/0x08000000/4*16Gg":                  "04*016Kg",
		"@Flash/0x08000000/4*16Kg,1*6":              "04*016Kg",
		"@Flash/0x08000000/4*0Kg":                   "impossible size",
		"@Flash/0xFFFFF000/2*4Kg":                   "impossible size",
		"@Flash/0x0/4000000000*1Bg":                 "impossible size",
		"@Flash/0x0/1*99999999999999999999999999Mg": "impossible size",
		"@Flash/0x0/0*4Kg":                          "no sectors",
		"@Flash/0x0/2*4Kg/0x1000/1*4Kg":             "overlap",
	} {
		if _, err := parseLayout(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v, want %q", text, err, cause)
		}
	}
}

func FuzzParseLayout(f *testing.F) {
	for _, c := range realLayouts {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		l, err := parseLayout(text)
		if err != nil {
			return
		}
		var previous region.Range
		for _, s := range l.sectors {
			if s.Empty() || s.Start < previous.End || s.End > addressSpace || s.access == 0 {
				t.Fatalf("sector %v follows %v", s, previous)
			}
			previous = s.Range
		}
		if previous.Empty() || len(l.sectors) > mostSectors {
			t.Fatalf("%d sectors", len(l.sectors))
		}
	})
}
