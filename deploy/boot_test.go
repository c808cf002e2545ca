package deploy_test

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

var testBootKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

var withBootKey = deploy.StampOptions{BootSigner: func() (crypto.Signer, error) { return testBootKey, nil }}

// bootCase is an artifact with a header of 32 bytes in a slot of 4 KiB.
type bootCase struct {
	input          map[uint64]string
	members, extra string
}

var roomyProgram = map[uint64]string{0x1000: strings.Repeat("\x00", 32) + "program!"}

func (c bootCase) stamp(t *testing.T) (*deploy.Product, error) {
	t.Helper()
	if c.input == nil {
		c.input = roomyProgram
	}
	text := source("app", fmt.Sprintf(`"artifacts": [{"file": "a.hex", "boot_image": {"format": "mcuboot", "header_size": 32, "slot_size": "4K", %s}, %s}]`, c.extra, c.members))
	return stampAt(project(t, files{deploy.SourceName: text, "a.hex": intelHex(c.input)}), withBootKey)
}

// verifiedCopy is the first artifact as a stored package gives it, once the whole package has passed Verify.
func verifiedCopy(t *testing.T, product *deploy.Product) deploy.Artifact {
	t.Helper()
	opened := must(deploy.Load(t.Context(), must(deploy.Open(stored(product.Root))), nil))
	if _, err := opened.Verify(); err != nil {
		t.Fatal(err)
	}
	return opened.Root.Artifacts()[0]
}

func TestBootImageWrapsWhatWasStamped(t *testing.T) {
	t.Parallel()
	const value = `"traceability": {"f": {"format": "u8", "value": 1, "region": "f"}}`
	const perUnit = `"traceability": {"f": {"format": "u8", "value": "${unit.n}", "region": "f"}}`
	for name, test := range map[string]struct {
		bootCase
		body, warning string
	}{
		"gaps are filled": {bootCase{input: map[uint64]string{0x1020: "ab", 0x1024: "c"}, extra: `"pad_header": true`}, "ab\xFF\xFFc", ""},
		"a later field":   {bootCase{members: `"regions": {"p": {"start": 4096, "length": 40}, "f": {"start": 4137, "length": 1}}, ` + value}, "program!\xFF\x01", ""},
		"a page below":    {bootCase{members: `"regions": {"p": {"start": 4096, "length": 40}, "f": {"start": 0, "length": 1}}, ` + value}, "program!", ""},
		"a page above":    {bootCase{members: `"regions": {"p": {"start": 4096, "length": 40}, "f": {"start": 8192, "length": 1}}, ` + value}, "program!", ""},
		"ignored data": {bootCase{input: map[uint64]string{0: "x", 0x1020: "ab", 0x9000: "y"}, extra: `"pad_header": true`,
			members: `"regions": {"p": {"start": 4128, "length": 2}, "x": {"start": 0, "length": 1, "ignore": true}, "y": {"start": "0x9000", "length": 1, "ignore": true}}`}, "ab", ""},
		"a length without trim": {bootCase{extra: `"pad": true`, members: `"regions": {"p": {"start": 4096, "length": "4K"}, "f": {"start": 4136, "length": 4}},
			"traceability": {"f": {"format": "length", "over": "p", "region": "f"}}`}, "program!\x28\x00\x00\x00", ""},
		"a sum over the header": {bootCase{members: `"regions": {"p": {"start": 4096, "length": "1K", "trim": 4}, "f": {"start": "p.end", "length": 1}},
			"traceability": {"f": {"format": "sum8", "over": "p", "region": "f"}}`}, "program!\x19", "covers the boot image's header"},
		"a unit's field in the slot": {bootCase{members: `"regions": {"p": {"start": 4096, "length": 40}, "f": {"start": 6000, "length": 1}}, ` + perUnit}, "program!", "an upgrade erases"},
		"room for two headers":       {bootCase{input: map[uint64]string{0x1020: roomyProgram[0x1000]}, extra: `"pad_header": true`}, roomyProgram[0x1000], "only zeros"},
	} {
		product, err := test.stamp(t)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if warnings := strings.Join(product.Warnings, "\n"); (warnings == "") != (test.warning == "") || !strings.Contains(warnings, test.warning) {
			t.Errorf("%s warns %q", name, warnings)
		}
		image := verifiedCopy(t, product).Image
		found := trace.BootImages(image)
		if len(found) != 1 || found[0].At.Start != 0x1000 || found[0].CheckSignature(testBootKey.Public()) != nil || !image.Ranges().Covers(found[0].At) {
			t.Errorf("%s gives %v", name, found)
		}
		if got := image.Read(region.Span(0x1020, uint64(len(test.body))+2), 0); string(got) != test.body+"\x07\x69" {
			t.Errorf("%s has the body and TLVs %q", name, got)
		}
	}
}

func TestBootImageRefusals(t *testing.T) {
	t.Parallel()
	at := func(start int, value string) string {
		return fmt.Sprintf(`"regions": {"f": {"start": %d, "length": 1}}, "traceability": {"f": {"format": "u8", "value": %q, "region": "f", "overwrite": true}}`, start, value)
	}
	// 4 KiB less the trailer of 432 bytes, the header and the TLVs of 144.
	const fits = 4096 - 432 - 32 - 144
	sized := func(size int) bootCase {
		return bootCase{input: map[uint64]string{0x1020: strings.Repeat("x", size)}, extra: `"pad_header": true`}
	}
	signed := must(sized(fits).stamp(t)).Root.Artifacts()[0].Image
	for name, test := range map[string]struct {
		bootCase
		code string
	}{
		"one byte too many":           {sized(fits + 1), "boot-image-too-large"},
		"data beyond the slot":        {bootCase{input: map[uint64]string{0x1020: "a", 0xF0000000: "b"}, extra: `"pad_header": true`}, "boot-image-too-large"},
		"a unit's field in the body":  {bootCase{members: at(0x1021, "${unit.n}")}, "breaks-boot-image"},
		"a unit's field in the TLVs":  {bootCase{members: at(0x1060, "${unit.n}")}, "breaks-boot-image"},
		"a unit's field in padding":   {bootCase{members: at(0x1800, "${unit.n}"), extra: `"pad": true`}, "breaks-boot-image"},
		"a preserved region":          {bootCase{members: `"regions": {"r": {"start": 4140, "length": 4, "preserve": true}}`}, "breaks-boot-image"},
		"an ignored region":           {bootCase{members: `"regions": {"r": {"start": 4130, "length": 2, "ignore": true}}`}, "breaks-boot-image"},
		"a field in the header":       {bootCase{members: at(0x1004, "1")}, "no-header-room"},
		"a field in the added header": {bootCase{members: at(0xFF0, "1"), extra: `"pad_header": true`}, "overwrite"},
		"no zeros":                    {bootCase{input: map[uint64]string{0x1000: strings.Repeat("x", 64)}}, "no-header-room"},
		"linked at 0":                 {bootCase{input: map[uint64]string{0: "x"}, extra: `"pad_header": true`}, "no-header-room"},
		"only zeros":                  {bootCase{input: map[uint64]string{0: strings.Repeat("\x00", 32)}}, "no-program"},
		"signed already":              {bootCase{input: map[uint64]string{0x1000: string(signed.Read(region.Span(0x1000, 100), 0))}}, "already-boot-image"},
		"a hash the key cannot sign":  {bootCase{extra: `"sha": 384`}, "bad-boot-key"},
		"a key in the source":         {bootCase{extra: `"key": "k.pem"`}, "unknown-key"},
		"an odd alignment":            {bootCase{extra: `"align": 3`}, "bad-number"},
		"two addresses":               {bootCase{extra: `"load_addr": 4, "rom_fixed": 4`}, "conflicting-keys"},
		"a dependency's suffix":       {bootCase{extra: `"dependencies": "(1, 1.0.0-rc.1)"`}, "bad-dependency"},
		"a dependency's version":      {bootCase{extra: `"dependencies": "(1, 256.0.0)"`}, "value-too-large"},
		"half a dependency":           {bootCase{extra: `"dependencies": "(1, 1.0.0), (2"`}, "bad-dependency"},
		"a reserved TLV":              {bootCase{extra: `"custom_tlv": {"0x10": "a"}`}, "bad-tlv"},
		"one TLV twice":               {bootCase{extra: `"custom_tlv": {"0xA0": "a", "160": "b"}`}, "bad-tlv"},
		"half a byte":                 {bootCase{extra: `"custom_tlv": {"0xA0": "0x123"}`}, "bad-tlv"},
		"a TLV of 64 KiB":             {bootCase{extra: `"custom_tlv": {"0xA0": "` + strings.Repeat("x", 1<<16) + `"}`}, "boot-image-too-large"},
	} {
		if _, err := test.stamp(t); len(problem.List(err)) != 1 || !problem.Is(err, test.code) {
			t.Errorf("%s gives %v, want %s", name, err, test.code)
		}
	}
}

func TestEveryFormatHoldsTheSameBootImage(t *testing.T) {
	t.Parallel()
	linked := string(must(os.ReadFile(testenv.Repository(t, "testdata/blinky/build/release/blinky.elf"))))
	var artifacts []string
	for _, extension := range []string{"bin", "hex", "elf", "dfu"} {
		artifacts = append(artifacts, `{"file": "a.`+extension+`", "source": "in.elf",
			"boot_image": {"format": "mcuboot", "header_size": 256, "pad_header": true, "slot_size": "16K", "confirm": true}}`)
	}
	product := must(stampAt(project(t, files{deploy.SourceName: source("app", `"artifacts": [`+strings.Join(artifacts, ",")+"]"), "in.elf": linked}), withBootKey))
	verifiedCopy(t, product)
	tree := stored(product.Root)
	flat := tree["a.bin"].Data
	for _, name := range []string{"a.hex", "a.elf", "a.dfu"} {
		image := must(hex.Read(bytes.NewReader(tree[name].Data), name, hex.ReadOptions{})).Image
		if !slices.Equal(image.Ranges(), region.NewSet(region.Span(0x08000000-256, 16<<10))) || !bytes.Equal(image.Read(image.Bounds(), 0), flat) {
			t.Errorf("%s holds other bytes, at %v", name, image.Ranges())
		}
	}
}

func TestARawBinaryAtZeroMovesBehindItsHeader(t *testing.T) {
	t.Parallel()
	text := source("app", `"artifacts": [{"file": "a.bin", "address": 0, "boot_image": {"format": "mcuboot", "header_size": 32, "pad_header": true, "slot_size": "4K"}}]`)
	product := must(stampAt(project(t, files{deploy.SourceName: text, "a.bin": "\x01\x02"}), withBootKey))
	if got := verifiedCopy(t, product).Image.Read(region.Span(32, 4), 0); string(got) != "\x01\x02\x07\x69" || len(product.Notes) != 1 {
		t.Errorf("got %q and the notes %q", got, product.Notes)
	}
}

func TestVerifyFindsAChangedBootImage(t *testing.T) {
	t.Parallel()
	for name, address := range map[string]uint64{"magic": 0x1000, "version": 0x1014, "body": 0x1021, "hash": 0x1031, "signature": 0x10A0, "trailer": 0x1FE8} {
		product := must(bootCase{extra: `"confirm": true, "public_key_format": "full"`}.stamp(t))
		image := product.Root.Artifacts()[0].Image
		must(0, image.Write(address, []byte{^image.Read(region.Span(address, 1), 0)[0]}))
		if _, err := product.Verify(); !problem.Is(err, "boot-image-damaged") {
			t.Errorf("a changed %s gives %v", name, err)
		}
	}
}
