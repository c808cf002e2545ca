package dfu_test

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

func TestROMsWithTheSamePagesAreToldApart(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ chip, expected, said string }{
		{"stm32g0b1rb", "stm32f407xg", "that of stm32g0b1xe"},
		{"stm32g0b1rb", "stm32g431xb", "lists no option bytes"},
		{"stm32g0b1re", "stm32g474xe", "lists no option bytes"},
		{"stm32g474xe", "stm32g0b1xe", "option bytes at 0x1FFF7800"},
		{"stm32g431xb", "stm32g0b1xe", "that of stm32g431xb"},
		{"stm32f072xb", "stm32g431xb", "option bytes at 0x1FFFF800"},
		{"stm32f303xc", "stm32l432xc", "option bytes at 0x1FFFF800"},
		{"stm32h7a3xi", "stm32u575xi", "option bytes at 0x5200201C"},
		{"stm32h723xg", "stm32h743xi", "that of stm32h723xg"},
		{"stm32f042x6", "bluepill", "that of stm32f042x6"},
	} {
		b := newBench(t, c.chip)
		b.expected = board(c.expected)
		b.refuses(request(base, noise(1, kib)), "wrong-chip", c.said)
	}
}

func TestROMThatListsASmallerPartIsHeldToThat(t *testing.T) {
	t.Parallel()
	for chip, expected := range map[string]string{"stm32g0b1rb": "stm32g0b1xe", "stm32u575rg": "stm32u575xi"} {
		b := newBench(t, chip)
		b.expected = board(expected)
		b.refuses(request(base+uint64(board(chip).Flash.Size), noise(1, kib)), "outside-memory")
		b.succeeds(request(base, noise(1, kib)), true)
	}
}

func TestUniqueIDOfAnyROMIsFoundWithoutItsBoard(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"stm32f107xc", "stm32f303xc", "stm32g0b1rb", "stm32u083xc"} {
		b := newBench(t, name)
		b.expected = board("stm32")
		if chip := b.identify(); chip.UniqueID != b.chip.UniqueID() || len(chip.Notes) > 0 {
			t.Errorf("%s has the ID %q and the notes %q", name, chip.UniqueID, chip.Notes)
		}
	}
}

func TestOptionBytesOfTheU0AreKnownByTheirOwnName(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32u083xc")
	b.tamper = rewording("@Option Bytes", "@OB Bytes")
	if memories := b.identify().Memories; memories[len(memories)-1].Name != flash.OptionBytes {
		t.Errorf("got %+v", memories)
	}
}

func TestBluePillBehindSTM32duino(t *testing.T) {
	t.Parallel()
	b := newBench(t, "bluepill", "stm32duino")
	loader := noise(9, 8*kib)
	b.poke(base, loader)
	b.refuses(request(base, noise(1, 9*kib)), "outside-memory", "0x08002000")
	b.refuses(request(base+20*kib, noise(1, kib)), "wrong-start", "link the program for 0x08002000")
	b.refuses(request(base+8*kib, noise(1, 57*kib)), "image-too-large")
	if result := b.succeeds(request(base+8*kib, noise(1, 5000)), false); !result.Started {
		t.Error("not started")
	}
	b.expected.DFU.Alternate = "0"
	b.refuses(request(base+8*kib, noise(1, kib)), "dfu-alternate")
	b.expected.DFU.Alternate = "1"
	b.refuses(request(base+8*kib, noise(1, kib)), "wrong-start", "0x08005000")
	b.succeeds(request(base+20*kib, noise(2, 5000)), false)
	b.expected.Bootloader = boards.Span{Start: base, Size: 8 * kib}
	b.refuses(request(base+8*kib, noise(1, kib)), "wrong-start", "would put it at 0x08005000")
	b.holds(base, loader)
}

func TestBluePillBehindDapbootOnlyAtItsUsualOffset(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		loader, fault string
		usual         bool
	}{
		{`"start": "0x08000000", "size": "8K"`, "", true},
		{`"start": "0x08000000", "size": "8K"`, "no-upload", false},
		{`"start": "0x08000000", "size": "16K"`, "", false},
		{`"start": "0x0800E400", "size": "7K"`, "", false},
	} {
		b := newBench(t, `{"inherits": "dfu", "usb": ["1209:db42"], "bootloader": {`+c.loader+`},
			"flash": {"start": "0x08000000", "size": "64K", "sectors": [{"size": "1K"}]}}`, strings.Fields(c.fault)...)
		b.expected = board("bluepill")
		if image := request(base+8*kib, noise(1, 5000)); c.usual {
			b.succeeds(image, true)
		} else {
			b.refuses(image, "wrong-chip", "where its bootloader ends")
		}
	}
}

func TestUnoR4IsVerifiedBehindItsOwnBootloader(t *testing.T) {
	t.Parallel()
	b := newBench(t, "uno-r4")
	b.refuses(request(0, noise(1, 20*kib)), "outside-memory")
	if result := b.succeeds(request(16*kib, noise(1, 5000)), true); !result.Started {
		t.Error("not started")
	}
	// Without knowing of that, the upload would be compared with the wrong bytes.
	b.tamper.describe = func(info *usb.Info) { info.Product = 0x0069 }
	b.fails(request(16*kib, noise(1, 5000)), "verify-failed")
}

func flashAs(board, address string) string {
	return "fwpkg flash app.bin@" + address + " --board " + board + " --port usb --json"
}

func TestRigG0B1IsKnownForAROM(t *testing.T) {
	r := newRig(t, "usbfs")
	const g0b1 = "--no-pacing --device g0b1"
	r.refuses(g0b1, flashF407, 1, "wrong-chip")
	for _, name := range []string{"stm32", "stm32g0b1xe"} {
		if o := r.succeeds(g0b1, flashAs(name, "0x08000000"), true); !strings.Contains(o.Stdout, "nBOOT_SEL") || strings.Contains(o.Stdout, "alternate") {
			t.Errorf("%s: the warnings are wrong: %s", name, o.Stdout)
		}
	}
	r.refuses(g0b1+"-locked", flashAs("stm32g0b1xe", "0x08000000"), 1, "read-protected")
	r.succeeds(g0b1+"-locked", flashAs("stm32g0b1xe", "0x08000000")+" --unlock", true)
}

func TestRigBoardsBehindTheirOwnBootloaders(t *testing.T) {
	r := newRig(t, "usbfs")
	const pill = "--no-pacing --device erase-on-write"
	r.use(noise(1, 3000))
	r.refuses(pill, flashAs("bluepill", "0x08000000"), 1, "reserved-memory")
	r.refuses(pill, flashAs("stm32f407xg", "0x08004000"), 1, "wrong-chip")
	if o := r.shell(pill, flashAs("bluepill", "0x08001000")); o.Exit != 0 || string(o.flash[4*kib:][:3000]) != string(r.image) {
		t.Errorf("exit %d\n%s", o.Exit, o.Stdout)
	}
	r.succeeds("--no-pacing --device uno-r4", flashAs("uno-r4", "0x4000"), true)
}
