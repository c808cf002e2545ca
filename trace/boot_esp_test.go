package trace_test

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// espProgram is an image of 144 bytes. Its 64 bytes of body, at 32, begin with
// the text. Its checksum is at 111, and its SHA-256 follows.
func espProgram(text string) string {
	return string(esprig.Image(espimage.ESP32C3, 0, 199, append([]byte(text), make([]byte, 64-len(text))...)))
}

func textAt(address uint64, text string) trace.Layout {
	return trace.Layout{Regions: regions(span("id", address, 4)), Fields: fields(value("id", trace.String, text))}
}

func wantBytes(t *testing.T, image *hex.Image, address uint64, want string) {
	t.Helper()
	if got := image.Read(region.Span(address, uint64(len(want))), hex.Erased); string(got) != want {
		t.Errorf("at %#x there is\n%x, want\n%x", address, got, want)
	}
}

func TestAStampedESPImageIsAsIfBuiltSo(t *testing.T) {
	for _, start := range []uint64{0, 0x10000, 0x8000_0123} {
		image, layout := data{start: espProgram("")}.image(t), textAt(start+32, "1.2")
		stamp(t, layout, image)
		wantBytes(t, image, start, espProgram("1.2"))
		if _, err := layout.Verify(image); err != nil {
			t.Error(err)
		}
	}
}

func TestAnESPHeaderMayLieAcrossChunks(t *testing.T) {
	program := espProgram("")
	if found := trace.BootImages(data{0: program[:3], 3: program[3:]}.image(t)); len(found) != 1 || found[0].At != region.Span(0, 144) {
		t.Errorf("found %v", found)
	}
}

func TestAnESPImageWithoutADigestGetsOnlyItsChecksum(t *testing.T) {
	bare := func(text string) string {
		program := espProgram(text)
		return program[:0x17] + "\x00" + program[0x18:112] + "what follows"
	}
	image := data{0: bare("")}.image(t)
	stamp(t, textAt(32, "1.2"), image)
	wantBytes(t, image, 0, bare("1.2"))
}

func TestAnESPImageInsideAnotherIsSealedFirst(t *testing.T) {
	nested := func(text string) string {
		return string(esprig.Image(espimage.ESP32, 0, 399, []byte(espProgram(text))))
	}
	image := data{0: nested("")}.image(t)
	stamp(t, textAt(64, "1.2"), image)
	wantBytes(t, image, 0, nested("1.2"))
}

func TestEachUnitsESPImageIsSealed(t *testing.T) {
	// The CRC covers the image's own checksums, and not the field.
	layout := textAt(32, "${unit.serial}")
	layout.Regions = append(layout.Regions, span("seal", 111, 33), span("crc", 144, 4))
	layout.Fields = append(layout.Fields, computed("crc", trace.CRC32, "seal"))
	image := data{0: espProgram("")}.image(t)
	stamp(t, layout, image)
	want := espProgram("SN07")
	want += string(binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(want[111:]))))

	given, err := layout.FillUnit(image, map[string]string{"serial": "SN07"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	wantBytes(t, given, 0, want)
	kept, err := layout.FillUnit(image, nil, chipWith(given))
	if err != nil {
		t.Fatal(err)
	}
	wantBytes(t, kept, 0, want)
	if got, want := layout.UnitDependentIn(image), region.NewSet(region.Span(32, 4), region.Span(111, 37)); got.String() != want.String() {
		t.Errorf("%v depends on the unit, want %v", got, want)
	}
}

func TestWhatCannotBeSealedIsRefused(t *testing.T) {
	program := espProgram("")
	version2 := func(algorithm string) string {
		return program + strings.Repeat("\xFF", 0x1000-144) + "\xE7" + algorithm + noise(0xFFE)
	}
	for name, test := range map[string]struct {
		input  string
		layout trace.Layout
		says   string
	}{
		"signed with RSA":          {version2("\x02"), textAt(32, "1.2"), "signature"},
		"signed with ECDSA":        {version2("\x03"), textAt(32, "1.2"), "signature"},
		"signed for version 1":     {program + "\x00\x00\x00\x00" + noise(64), textAt(32, "1.2"), "signature"},
		"signed, and per unit":     {version2("\x02"), textAt(32, "${unit.serial}"), "signature"},
		"in the padding to sign":   {version2("\x02"), textAt(0x200, "1.2"), "signature"},
		"a segment's length":       {program, textAt(28, "1.2"), "own lengths"},
		"a length, per unit":       {program, textAt(28, "${unit.serial}"), "own lengths"},
		"the flag for the SHA-256": {program, textAt(20, "1.2"), "own lengths"},
		"the SHA-256":              {program, textAt(120, "1.2"), "own lengths"},
	} {
		image := data{0: test.input}.image(t)
		if _, err := test.layout.Stamp(image, trace.StampOptions{Overwrite: true}); !problem.Is(err, "breaks-boot-image") || !strings.Contains(err.Error(), test.says) {
			t.Errorf("%s: %v", name, err)
		}
		wantBytes(t, image, 0, test.input)
	}
}

func TestPaddingIsNoSignature(t *testing.T) {
	for _, padding := range []string{strings.Repeat("\x00", 0x2000), "\x00\x00\x00\x00" + strings.Repeat("\xFF", 0x2000)} {
		image := data{0: espProgram("") + padding}.image(t)
		stamp(t, textAt(32, "1.2"), image)
		wantBytes(t, image, 0, espProgram("1.2")+padding)
	}
}

func TestASourceThatSealsTheImageItselfKeepsItsBytes(t *testing.T) {
	program := espProgram("")
	layout := trace.Layout{
		Regions: regions(span("mode", 2, 1), span("hashed", 0, 112), span("digest", 112, 32)),
		Fields:  fields(value("mode", trace.U8, "3"), computed("digest", trace.SHA256, "hashed")),
	}
	image := data{0: program}.image(t)
	if _, err := layout.Stamp(image, trace.StampOptions{Overwrite: true}); err != nil {
		t.Fatal(err)
	}
	hashed := program[:2] + "\x03" + program[3:112]
	digest := sha256.Sum256([]byte(hashed))
	wantBytes(t, image, 0, hashed+string(digest[:]))
}

func TestDamageToAnESPImageIsNeverSealedOver(t *testing.T) {
	program, table := espProgram(""), string(esprig.Table(esprig.UsualPartitions()...))
	for says, input := range map[string]string{
		"its checksum is EF": program[:40] + "x" + program[41:],
		"own SHA-256":        program[:40] + "xx" + program[42:],
		"cut short":          program[:100],
		"own MD5":            table[:40] + "x" + table[41:],
	} {
		image, layout := data{0x8000: input}.image(t), textAt(0x8000+48, "1.2")
		outcome, err := layout.Stamp(image, trace.StampOptions{Overwrite: true})
		if err != nil || !strings.Contains(strings.Join(outcome.Warnings, "\n"), says) {
			t.Errorf("%s: %v, %v", says, outcome, err)
		}
		if _, err := layout.Verify(image); !problem.Is(err, "boot-image-damaged") {
			t.Errorf("%s: verifying gives %v", says, err)
		}
	}
}

func TestAPartitionTableGetsItsMD5(t *testing.T) {
	partitions := esprig.UsualPartitions()
	image := data{0x8000: string(esprig.Table(partitions...))}.image(t)
	if _, err := textAt(0x800C, "keys").Stamp(image, trace.StampOptions{Overwrite: true}); err != nil {
		t.Fatal(err)
	}
	partitions[0].Label = "keys"
	wantBytes(t, image, 0x8000, string(esprig.Table(partitions...)))
}

func TestOtherFirmwareHoldsNoESPImage(t *testing.T) {
	zeros := strings.Repeat("\x00", 0x1000)
	for name, content := range map[string]data{
		"noise":                   {0: noise(4 << 20)},
		"the magic, then zeros":   {0: "\xE9\x01" + zeros, 0x2000: "\xAA\x50" + zeros},
		"a table's magic, erased": {0: "\xAA\x50"},
		"a piece in an STM32":     {0x0800_4000: espProgram("")[:64]},
		"a piece of an image":     {0x123: espProgram("")[:64]},
	} {
		if found := trace.BootImages(content.image(t)); len(found) > 0 {
			t.Errorf("%s: found %v", name, found)
		}
	}
}

// FuzzStampESP holds that no field turns a whole image into a damaged one.
func FuzzStampESP(f *testing.F) {
	f.Add([]byte(espProgram("")), uint8(32), "1.2")
	f.Add(esprig.Table(esprig.UsualPartitions()...)[:0xA0], uint8(12), "keys")
	f.Fuzz(func(t *testing.T, input []byte, address uint8, text string) {
		image := data{0: string(input)}.image(t)
		before := trace.BootImages(image)
		if _, err := textAt(uint64(address), text).Stamp(image, trace.StampOptions{Overwrite: true}); err != nil || len(before) != 1 || before[0].Damage != nil {
			return
		}
		for _, after := range trace.BootImages(image) {
			if after.At.Start == before[0].At.Start && after.Damage != nil {
				t.Error(after.Damage)
			}
		}
	})
}
