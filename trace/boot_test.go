package trace_test

import (
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// hashedProgram is an MCUboot image of 80 bytes, whose body is 8 erased bytes at offset 32.
func hashedProgram() string {
	hashed := "\x3D\xB8\xF3\x96\x00\x00\x00\x00\x20\x00\x00\x00\x08\x00\x00\x00" + strings.Repeat("\x00", 16) + strings.Repeat("\xFF", 8)
	sum := sha256.Sum256([]byte(hashed))
	return hashed + "\x07\x69\x28\x00\x10\x00\x20\x00" + string(sum[:])
}

func TestBootImagesAreFoundWhereverTheyLie(t *testing.T) {
	program := hashedProgram()
	for name, content := range map[string]data{
		"alone":                  {0x1000: program},
		"after a bootloader":     {0xFF7: "code\x3D\xB8\xF3\x96." + program},
		"with its magic in two":  {0x1000: program[:1], 0x1001: program[1:3], 0x1003: program[3:]},
		"without its blank rows": {0x1000: program[:32], 0x1028: program[40:]},
	} {
		found := trace.BootImages(content.image(t))
		if len(found) != 1 || found[0].At != region.Span(0x1000, 80) || found[0].Damage != nil {
			t.Errorf("%s: found %+v", name, found)
		}
	}
}

func TestStampKeepsABootImageBootable(t *testing.T) {
	program := hashedProgram()
	at := func(address uint64, text string) trace.Layout {
		return trace.Layout{Regions: regions(span("id", address, 4)), Fields: fields(value("id", trace.U32, text))}
	}
	for name, test := range map[string]struct {
		layout  trace.Layout
		refused bool
	}{
		"a field in the body":       {at(32, "1"), true},
		"a per-unit field in it":    {at(32, "${unit.serial}"), true},
		"a field that changes none": {at(32, "0xFFFFFFFF"), false},
		"a field after it":          {at(80, "1"), false},
		"a per-unit field after it": {at(80, "${unit.serial}"), false},
		"zeros in its gaps":         {trace.Layout{Regions: regions(filled(span("all", 0, 256), 0))}, true},
		"erased bytes in its gaps":  {trace.Layout{Regions: regions(filled(span("all", 0, 256), 0xFF))}, false},
	} {
		image := data{0: program[:32], 40: program[40:]}.image(t)
		_, err := test.layout.Stamp(image, trace.StampOptions{Overwrite: true})
		if (err != nil) != test.refused || test.refused && !problem.Is(err, "breaks-boot-image") {
			t.Errorf("%s: %v", name, err)
		}
		if found := trace.BootImages(image); len(found) != 1 || found[0].Damage != nil {
			t.Errorf("%s left %+v", name, found)
		}
	}
}

func TestADamagedBootImageIsToldOfAndFailsVerify(t *testing.T) {
	program := hashedProgram()
	for want, content := range map[string]string{
		"but it states": program[:33] + "x" + program[34:],
		"cut short":     program[:60],
	} {
		image := data{0: content}.image(t)
		outcome, err := trace.Layout{}.Stamp(image, trace.StampOptions{})
		if err != nil || len(outcome.Warnings) != 1 || !strings.Contains(outcome.Warnings[0], want) {
			t.Errorf("stamping gave %v and %v, want a warning with %q", outcome, err, want)
		}
		if _, err := (trace.Layout{}).Verify(image); !problem.Is(err, "boot-image-damaged") {
			t.Errorf("verifying gave %v", err)
		}
	}
}

func FuzzBootImages(f *testing.F) {
	f.Add(hashedProgram(), uint64(0x1000), uint8(3))
	f.Add("code"+hashedProgram()+"\xFF\x01\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x77\xC2\x95\xF3\x60\xD2\xEF\x7F\x35\x52\x50\x0F\x2C\xB6\x79\x80", ^uint64(110), uint8(0))
	f.Fuzz(func(t *testing.T, content string, address uint64, cut uint8) {
		var whole, pieces hex.Image
		if whole.Add(address, []byte(content)) != nil {
			return
		}
		at := min(int(cut), len(content))
		if err := errors.Join(pieces.Add(address+uint64(at), []byte(content[at:])), pieces.Add(address, []byte(content[:at]))); err != nil {
			t.Fatal(err)
		}
		found := trace.BootImages(&whole)
		same := func(a, b trace.BootImage) bool {
			return a.At == b.At && slices.Equal(a.Facts, b.Facts) && (a.Damage == nil) == (b.Damage == nil)
		}
		if again := trace.BootImages(&pieces); !slices.EqualFunc(found, again, same) {
			t.Fatalf("%v, but in two pieces %v", found, again)
		}
		for _, boot := range found {
			if !whole.Ranges().Covers(boot.At) {
				t.Fatalf("%v takes %v, outside the data", boot, boot.At)
			}
		}
	})
}
