package dfu_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// withGaps has the blank stretches of a real program: in its vector table, and among its constants.
func withGaps(size int) []byte {
	image := noise(1, size)
	for _, at := range []int{64, 600, size - 200} {
		copy(image[at:], bytes.Repeat([]byte{0xFF}, 96))
	}
	return image
}

func TestLoaderThatStretchesShortWrites(t *testing.T) {
	t.Parallel()
	for _, expected := range []string{"stm32h743xi", "dfu"} {
		b := newBench(t, "stm32h743xi", "stretch-writes")
		b.expected = board(expected)
		b.poke(base+128*kib, []byte("next sector"))
		b.succeeds(request(base, withGaps(128*kib-40)), true)
		b.holds(base+128*kib, []byte("next sector"))
	}

	// The simulator does stretch a short write.
	b := newBench(t, "stm32h743xi", "stretch-writes")
	device := b.device()
	must(device.Identify(t.Context()))
	if err := device.Write(t.Context(), region.Flash, base+128*kib-32, noise(1, 32), func(int) {}); err != nil {
		t.Fatal(err)
	}
	if b.chip.Peek(region.Flash, region.Span(base+128*kib, 1))[0] == 0xFF {
		t.Error("the next sector is unharmed")
	}
}

func TestBlocksAreWholeAndAligned(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		board    string
		preserve region.Set
		sizes    []int
	}{
		"ECC":                       {"stm32g431xb", nil, []int{2048, 2048, 2048}},
		"a kept word stays free":    {"stm32g431xb", region.Set{region.Span(base+3000, 8)}, []int{952, 1088, 2048, 2048}},
		"but not under own loaders": {`{"inherits": "stm32g431xb", "bootloader": {"start": "0x0801F800", "size": "2K"}}`, region.Set{region.Span(base+3000, 8)}, []int{2048, 2048, 2048}},
	} {
		b := newBench(t, test.board)
		var sizes []int
		b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
			if setup.RequestType == usb.ClassToInterface && setup.Request == dfuspec.Download && setup.Value >= dfuspec.FirstDataBlock && len(data) > 0 {
				sizes = append(sizes, len(data))
			}
			return conn.Control(setup, data)
		}
		wanted := request(base, withGaps(5000))
		wanted.Contents[0].Preserve = test.preserve
		wanted.Contents[0].Image.Remove(test.preserve.Bounds())
		if b.succeeds(wanted, true); !slices.Equal(sizes, test.sizes) {
			t.Errorf("%s: sent blocks of %v", name, sizes)
		}
	}
}

func TestHalfPagesOfAnUnknownL0(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32l073xz")
	b.expected = board("dfu")
	wanted, kept := request(base, noise(1, 300)), region.Span(base+32, 32)
	wanted.Contents[0].Image.Remove(kept)
	wanted.Contents[0].Preserve = region.Set{kept}
	b.succeeds(wanted, true)
	if word := b.identify().Memories[0].WriteSize; word != 64 {
		t.Errorf("the word has %d bytes", word)
	}
}

func TestBankOptionIsFollowedOverUSB(t *testing.T) {
	t.Parallel()
	const options = `, "stm32": {"option_bytes": {"start": "0x1FFF7800", "size": 48}}}`
	b := newBench(t, `{"inherits": "stm32g474xe-single-bank"`+options)
	b.expected, b.tamper = board(`{"inherits": "stm32g474xe"`+options), rewording("128*004Kg", "256*02Kg")
	if page := b.identify().Memories[0].Sectors[0]; page.Len() != 4*kib {
		t.Errorf("the first page is %v, want 4 KiB", page.Range)
	}
}

const calibratedSource = `{
	"id": "probe", "name": "Probe", "description": "A probe", "version": "1.0.0", "variant": "release", "board": "dfu",
	"artifacts": [{"file": "app.hex", "source": "built.hex", "regions": {"calibration": {"start": "0x08000C00", "length": 64, "preserve": true}}}]
}`

func TestRigUnderstatedPages(t *testing.T) {
	r := newRig(t, "usbfs")
	old := r.read("old.bin")[:128*kib]
	r.write("old.bin", old)
	r.use(noise(1, 3*kib))
	r.write("fwpkg.json", []byte(calibratedSource))
	var built bytes.Buffer
	if err := hex.Write(&built, conformance.Image(base, r.image), hex.WriteOptions{Format: hex.IntelHex}); err != nil {
		t.Fatal(err)
	}
	r.write("built.hex", built.Bytes())
	const device = "--no-pacing --device understated-pages --preload old.bin"
	o := r.succeeds(device, "fwpkg flash --port usb --json", true)
	if !bytes.Equal(o.flash[3*kib:][:64], old[3*kib:][:64]) || !strings.Contains(o.Stdout+o.Stderr, "written back") {
		t.Errorf("the calibration is lost, or its rescue is not told:\n%s%s", o.Stdout, o.Stderr)
	}

	// One changed page takes its neighbour with it, which was to be skipped.
	changed := slices.Clone(old[:16*kib])
	changed[5*kib] ^= 1
	r.use(changed)
	r.succeeds(device, "fwpkg flash app.bin@0x08000000 --board dfu --port usb --json", true)
}

func TestRigEraseOnWrite(t *testing.T) {
	r := newRig(t, "usbfs")
	image := withGaps(3000)
	r.use(image)
	r.write("old.bin", r.read("old.bin")[:128*kib])
	o := r.shell("--no-pacing --device erase-on-write --preload old.bin", "fwpkg flash app.bin@0x08001000 --board dfu --port usb --json")
	if o.Exit != 0 || o.verdict().Verified || !bytes.HasPrefix(o.flash[4*kib:], image) || o.Devices[0].BytesWritten != 3*kib {
		t.Errorf("exit %d, image on chip %v, %+v\n%s%s", o.Exit, bytes.HasPrefix(o.flash[4*kib:], image), o.Devices, o.Stdout, o.Stderr)
	}
}
