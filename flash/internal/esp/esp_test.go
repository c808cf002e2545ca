package esp_test

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
	"github.com/fwpkg/fwpkg/region"
)

func TestAnyChipIsAskedWhatItIs(t *testing.T) {
	t.Parallel()
	for _, name := range chips {
		f := newFixture(t, name)
		f.board = find(t, "esp")
		o := f.flash(conformance.Image(appAt, []byte("program")))
		if o.err != nil || o.chip.Name != name || o.chip.ID != uint64(f.Board.ChipID) || o.chip.UniqueID != f.UniqueID()[:12] || o.chip.Memories[0].Len() != mib || len(o.remarks) > 0 {
			t.Errorf("%s: got %s, %s, %q, %v", name, o.chip.Name, o.chip.UniqueID, o.remarks, o.err)
		}
		if f.board = find(t, map[bool]string{true: "esp32s3", false: "esp32"}[name == "esp32"]); f.flash(conformance.Image(0, []byte("other"))).code() != "wrong-chip" {
			t.Errorf("%s passes for an %s", name, f.board.Name)
		}
		f.expect(conformance.Image(appAt, []byte("program")))
	}
}

func TestNothingOutsideTheSectorsChanges(t *testing.T) {
	t.Parallel()
	blank := bytes.Repeat([]byte{0xFF}, 100*kib)
	for name, parts := range map[string]map[uint64][]byte{
		"a partition table":       {0x8000: esprig.Table(esprig.UsualPartitions()...)},
		"whole windows":           {appAt: esprig.Firmware(1, 128*kib)},
		"an odd length":           {appAt + 3: esprig.Firmware(1, 100*kib+2)},
		"up to the flash's end":   {mib - 76*kib: esprig.Firmware(1, 76*kib)},
		"blanks":                  {appAt: blank},
		"a blank end":             {appAt: slices.Concat([]byte{0x80, 0xFE}, blank)},
		"what inflates very much": {appAt: make([]byte, 900*kib)},
	} {
		for _, chip := range []string{"esp32", "esp32c3"} {
			t.Run(chip+"/"+name, func(t *testing.T) {
				t.Parallel()
				f, image := newFixture(t, chip), imageOf(parts)
				if o := f.flash(image); o.err != nil || !o.Verified || !o.Started || o.Written != uint64(o.SectorsErased)*4*kib || len(o.remarks) > 0 {
					t.Errorf("got %+v, %q, %v", o.Result, o.remarks, o.err)
				}
				f.expect(image)
			})
		}
	}
}

func TestFaultsAreRecoveredFrom(t *testing.T) {
	t.Parallel()
	image := conformance.Image(appAt, esprig.Firmware(1, 160*kib))
	for faults, remark := range map[string]string{
		"noise": "", "lost-ack": "", "lost-ack=70": "", "corrupt": "", "corrupt=70": "", "brownout=70": "", "lost-byte=90000": "",
		"crystal-drift": "", "usb-jtag": "", "corrupt=70,usb-jtag": "",
		"bitflip=0x10100":           "wrote 0x00010000..0x00011000 again",
		"max-baud":                  "so it runs at 230400",
		"max-baud=115200":           "so it runs at 115200",
		"flaky-baud":                "so it runs at 230400",
		"corrupt=70,no-modem-lines": "no DTR or RTS",
	} {
		for _, chip := range []string{"esp32", "esp32c3"} {
			t.Run(chip+"/"+faults, func(t *testing.T) {
				t.Parallel()
				f := newFixture(t, chip, strings.Split(faults, ",")...)
				o := f.flash(image)
				if o.err != nil || !o.Verified || remark == "" && len(o.remarks) > 0 || !strings.Contains(strings.Join(o.remarks, "\n"), remark) {
					t.Errorf("got %+v, %q, %v", o.Result, o.remarks, o.err)
				}
				// A write goes on from near the fault, so little is sent twice.
				if written := f.Snapshot().BytesWritten; written > (160+36)*kib {
					t.Errorf("%d bytes were programmed", written)
				}
				f.expect(image)
			})
		}
	}
}

func TestFaultsAreReportedWithTheirCause(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ chip, faults, code, text string }{
		{"esp32", "silent", "no-answer", "found no ESP32 ROM loader"},
		{"esp32", "wrong-boot-mode", "wrong-boot-mode", "boot:0x13 (SPI_FAST_FLASH_BOOT)"},
		{"esp32", "no-flash", "no-flash", "FFFFFF"},
		{"esp32", "hang=2", "no-answer", "left incomplete"},
		{"esp32", "unplug=2", "disconnected", "left incomplete"},
		{"esp32", "stuck-bit=0x10100", "verify-failed", "did not take the data"},
		{"esp32c3", "stuck-bit=0x10100", "verify-failed", "first at 0x00010100"},
		{"esp32c3", "write-protected", "verify-failed", "first at 0x00010000"},
		{"esp32c3", "brownout,no-modem-lines", "no-answer", "supply is too weak"},
	} {
		f := newFixture(t, test.chip, strings.Split(test.faults, ",")...)
		f.board.Baud = espspec.BootBaud
		if o := f.flash(conformance.Image(appAt, esprig.Firmware(1, 8*kib))); o.code() != test.code || !strings.Contains(o.err.Error(), test.text) || o.Verified || o.Started {
			t.Errorf("%s: got %s: %v", test.faults, o.code(), o.err)
		}
	}
}

func isBlock(frame []byte) bool { return len(frame) > 500 }

func TestLineThatDamagesOnlyBlocksIsSlowedDown(t *testing.T) {
	t.Parallel()
	f, image, damaged := newFixture(t, "esp32c3"), conformance.Image(appAt, esprig.Firmware(1, 16*kib)), 0
	f.onWrite(func(frame []byte) []byte {
		if isBlock(frame) && damaged < 3 {
			damaged++
			return frame[:len(frame)-1] // the ROM is left in the middle of it
		}
		return frame
	})
	if o := f.flash(image); !o.Verified || !strings.Contains(fmt.Sprint(o.remarks), "unreliable at 460800 baud, and runs at 230400") {
		t.Errorf("got %q, %v", o.remarks, o.err)
	}
	f.expect(image)
}

func TestLineThatDamagesEveryBlockIsGivenUp(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "esp32c3")
	f.onWrite(func(frame []byte) []byte {
		if isBlock(frame) {
			frame[5] ^= 1
		}
		return frame
	})
	if o := f.flash(conformance.Image(appAt, esprig.Firmware(1, 16*kib))); o.code() != "bad-reply" || o.State != flash.Incomplete {
		t.Errorf("got %+v, %v", o.Result, o.err)
	}
}

func TestAnotherChipIsNotWrittenOn(t *testing.T) {
	t.Parallel()
	f, other := newFixture(t, "esp32c3", "hang=2"), newFixture(t, "esp32c3")
	f.tap = swapOnSilence(t, f, other)
	if o := f.flash(conformance.Image(appAt, esprig.Firmware(1, 16*kib))); o.code() != "chip-changed" {
		t.Errorf("got %v", o.err)
	}
	other.expect(nil)
}

func TestRefusalsComeBeforeAnyErase(t *testing.T) {
	t.Parallel()
	program := func(chip espimage.Chip, from, to espimage.Revision) []byte {
		return esprig.Image(chip, from, to, make([]byte, 64))
	}
	c3, s3 := program(espimage.ESP32C3, 3, 199), program(espimage.ESP32S3, 0, 99)
	application := esprig.Image(espimage.ESP32C3, 0, 199, []byte{0x32, 0x54, 0xCD, 0xAB})
	esp8266 := append([]byte{0xE9, 1, 2, 0x40, 0x80, 0xF4, 0x10, 0x40, 0x00, 0xF0, 0x10, 0x40}, make([]byte, 64)...)
	merged := func(app []byte) []byte {
		return imageOf(map[uint64][]byte{0: c3, 0x8000: esprig.Table(esprig.UsualPartitions()...), appAt: app}).Read(region.Span(0, appAt+uint64(len(app))), 0xFF)
	}
	radio := esprig.Table(espimage.Partition{Label: "radio", Type: espimage.Data, Subtype: 6, Offset: appAt, Size: appAt})
	type parts = map[uint64][]byte
	for name, test := range map[string]struct {
		chip, faults string
		parts        parts
		code         string
	}{
		"encrypted":                          {"esp32c3", "encrypted", parts{appAt: c3}, "encrypted-flash"},
		"encrypted, by the eFuses":           {"esp32", "encrypted", parts{appAt: {1}}, "encrypted-flash"},
		"encrypted, in secure download":      {"esp32s2", "encrypted,secure-download", parts{appAt: {1}}, "encrypted-flash"},
		"a signed bootloader":                {"esp32c3", "secure-boot", parts{0: c3, appAt: c3}, "secure-boot"},
		"its last sector":                    {"esp32", "secure-boot", parts{0x7FFF: {1}}, "secure-boot"},
		"an application under secure boot":   {"esp32c3", "secure-boot", parts{appAt: c3}, ""},
		"another chip":                       {"esp32c3", "", parts{appAt: s3}, "wrong-chip"},
		"another chip, in secure download":   {"esp32c3", "secure-download", parts{appAt: s3}, "wrong-chip"},
		"another chip's bootloader":          {"esp32c3", "", parts{0x1000: program(espimage.ESP32, 0, 399)}, "wrong-chip"},
		"another chip in a merged image":     {"esp32c3", "", parts{0: merged(s3)}, "wrong-chip"},
		"an ESP8266":                         {"esp32", "", parts{0: esp8266}, "wrong-chip"},
		"a merged image":                     {"esp32c3", "", parts{0: merged(c3)}, ""},
		"another chip's in a data partition": {"esp32c3", "", parts{0x8000: radio, appAt: s3}, ""},
		"an application as the bootloader":   {"esp32c3", "", parts{0: application}, "wrong-address"},
		"an application in its place":        {"esp32c3", "", parts{appAt: application}, ""},
		"a later revision":                   {"esp32c3", "", parts{appAt: program(espimage.ESP32C3, 4, 199)}, "wrong-revision"},
		"an earlier revision":                {"esp32", "", parts{appAt: program(espimage.ESP32, 0, 299)}, "wrong-revision"},
		"its own revision":                   {"esp32", "", parts{appAt: program(espimage.ESP32, 300, 300)}, ""},
		"over the end":                       {"esp32c3", "", parts{mib - 1: {1, 2}}, "image-too-large"},
		"beyond the end":                     {"esp32c3", "", parts{2 * mib: {1}}, "outside-memory"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, image := newFixture(t, test.chip, strings.FieldsFunc(test.faults, func(r rune) bool { return r == ',' })...), imageOf(test.parts)
			f.board.Flash.Size = 16 * mib // a board may be wrong
			o := f.flash(image)
			if o.code() != test.code || o.err != nil && problem.From(o.err).Status() != problem.StatusRefused {
				t.Fatalf("got %s: %v", o.code(), o.err)
			}
			if test.code != "" {
				image = nil
			}
			f.expect(image)
		})
	}
}

func TestSecureBootGuardsAllBeforeThePartitionTable(t *testing.T) {
	t.Parallel()
	f, table := newFixture(t, "esp32c3", "secure-boot"), esprig.Table(esprig.UsualPartitions()...)
	check(t, f.Poke(region.Flash, 0xD000, table))
	if early, own := f.flash(conformance.Image(0x8000, table)), f.flash(conformance.Image(0xD000, table)); early.code() != "secure-boot" || own.err != nil {
		t.Errorf("got %v, and %v", early.err, own.err)
	}
}

func TestBootloaderInTheWrongPlaceIsPointedOut(t *testing.T) {
	t.Parallel()
	o := newFixture(t, "esp32").flash(conformance.Image(0, esprig.Image(espimage.ESP32, 0, 399, make([]byte, 64))))
	if o.err != nil || !slices.Equal(o.remarks, []string{"there is an image at 0x0, but the esp32 boots from 0x1000"}) {
		t.Errorf("got %q, %v", o.remarks, o.err)
	}
}

func TestSecureDownloadIsWrittenButNotVerified(t *testing.T) {
	t.Parallel()
	image := conformance.Image(appAt, esprig.Firmware(1, 20*kib))
	for _, name := range chips[1:] {
		f := fixtureFor(t, find(t, name), simchip.Options{Faults: []string{"secure-download", "corrupt=10"}})
		o := f.flash(image)
		if remarks := fmt.Sprint(o.remarks); o.err != nil || o.Verified || o.State != flash.Written || o.chip.Name != name || o.chip.UniqueID != "" ||
			!strings.Contains(remarks, "written but not verified") || !strings.Contains(remarks, "2 MiB is assumed") {
			t.Errorf("%s: got %+v, %s, %v", name, o.Result, remarks, o.err)
		}
		if o := f.flash(conformance.Image(3*mib, []byte{1})); o.code() != "outside-memory" {
			t.Errorf("%s: beyond the assumed size: %v", name, o.err)
		}
		f.expect(image)
	}
}

func TestKeptBytesSurviveAGlitchInReading(t *testing.T) {
	t.Parallel()
	f, kept := newFixture(t, "esp32", "read-glitch"), region.Span(appAt+100, 1001)
	image := conformance.Image(appAt, []byte("program"))
	check(t, f.run(flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: image, Preserve: region.NewSet(kept)}}}).err)
	check(t, image.Add(kept.Start, f.old[kept.Start:kept.End]))
	f.expect(image)
}

func TestHashesOfAnyRange(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "esp32c3")
	device := f.connect()
	defer device.Close()
	_, err := device.Identify(t.Context())
	check(t, err)
	for _, r := range []region.Range{region.Span(1, 1), region.Span(mib-8, 8), region.Span(mib-101, 101), region.Span(mib-2, 1)} {
		got, err := device.(flash.Hasher).Hash(t.Context(), region.Flash, r)
		if want := md5.Sum(f.old[r.Start:r.End]); err != nil || !bytes.Equal(got, want[:]) {
			t.Errorf("%s: got %x, %v", r, got, err)
		}
	}
	f.expect(nil)
}

// A whole MiB may take 5% longer than esptool without its stub, and one changed sector 2.5 s.
func TestModelledTimes(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"esp32", "esp32c3"} {
		f, program := fixtureFor(t, find(t, name), simchip.Options{}), esprig.Firmware(1, mib)
		f.board.Baud = 921600
		var spent time.Duration
		for _, limit := range []time.Duration{18900 * time.Millisecond, 2500 * time.Millisecond} {
			check(t, f.flash(conformance.Image(appAt, program)).err)
			stats := f.Snapshot()
			if t.Logf("%s: %v", name, stats.Wire+stats.Busy-spent); stats.Wire+stats.Busy-spent > limit {
				t.Errorf("%s took more than %v", name, limit)
			}
			spent = stats.Wire + stats.Busy
			program[mib/2+5000]++
		}
	}
}
