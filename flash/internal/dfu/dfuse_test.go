package dfu_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/region"
)

const (
	f4Options = 0x1FFFC000
	f4OTP     = 0x1FFF7800
)

func TestVerifiedFlashStaysWithinItsTransfers(t *testing.T) {
	t.Parallel()
	image := noise(1, 256*kib)
	for table := 1000; table < len(image); table += 10_000 {
		copy(image[table:], bytes.Repeat([]byte{0xFF}, 200)) // real programs have blank stretches
	}
	for _, expected := range []string{"stm32f407xg", "stm32", "dfu"} {
		for _, old := range [][]byte{{0xFF}, noise(2, 256*kib)} {
			b := newBench(t, "stm32f407xg")
			b.expected = board(expected)
			b.poke(base, old)
			b.succeeds(request(base, image), true)
			if transfers := b.chip.Stats().Commands; transfers > 600 {
				t.Errorf("%s, over %d old bytes: %d control transfers", expected, len(old), transfers)
			}
		}
	}
}

func TestWrongChipIsRefusedByItsLayout(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ chip, expected, said string }{
		{"stm32f411xe", "stm32f407xg", "3 x 128 KiB"},
		{"stm32f429xi", "stm32f407xg", "that of stm32f429xi"},
		{"stm32f407xg", "stm32f411xe", "that of stm32f407xg"},
		{"stm32f407xg", "stm32l432xc", "128 x 2 KiB"},
		{"gd32vf103xb", "stm32f072xb", "128 x 1 KiB"},
		{"dfu", "stm32f407xg", "plain DFU device"},
		{"dfu", "gd32vf103xb", "1209:0001"},
	} {
		b := newBench(t, c.chip)
		if c.chip == "dfu" {
			b.tamper.describe = func(info *usb.Info) { info.ID = usb.ID{Vendor: 0x1209, Product: 1} }
		}
		b.expected = board(c.expected)
		b.refuses(request(base, noise(1, kib)), "wrong-chip", c.expected, c.said)
	}
}

func TestSameSectorsWithOtherOptionBytesIsAnotherChip(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f411xe")
	b.tamper = rewording("0x1FFFC000", "0x1FFF0000") // an STM32F722
	b.refuses(request(base, noise(1, kib)), "wrong-chip", "option bytes at 0x1FFFC000")
}

func TestSmallerPartOfADieIsHeldToItsOwnSize(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.expected = board(`{"inherits": "stm32f407xg", "flash": {"size": "512K"}}`)
	b.refuses(request(base+512*kib, noise(1, kib)), "outside-memory")
	b.succeeds(request(base, noise(1, kib)), true)
}

func TestOpenBoardsFlashChipsThatEraseToZero(t *testing.T) {
	t.Parallel()
	for _, expected := range []string{"stm32", "dfu"} {
		b := newBench(t, "stm32l073xz")
		b.expected = board(expected)
		b.succeeds(request(base, slices.Concat(noise(1, 100), bytes.Repeat([]byte{0xFF}, 8*kib), noise(2, 100))), true)
	}
}

func TestH7A3GetsItsRealSectors(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32u575xi") // also 256 sectors of 8 KiB
	b.expected, b.tamper = board("dfu"), rewording("008K", "02K", "0x40022040", "0x1FF8000")
	if main := b.identify().Memories[0]; main.Len() != 2048*kib || main.Sectors[0].Len() != 8*kib {
		t.Errorf("%v in sectors of %v", main.Range, main.Sectors[0].Len())
	}
}

func TestCustomBootloaderKeepsItself(t *testing.T) {
	t.Parallel()
	b := newBench(t, `{"inherits": "stm32f407xg", "bootloader": {"start": "0x08000000", "size": "32K"}}`)
	for _, expected := range []string{"stm32f407xg", "dfu"} {
		b.expected = board(expected)
		b.refuses(request(base, noise(1, 40*kib)), "reserved-memory", "the bootloader")
		b.succeeds(request(base+32*kib, noise(1, 40*kib)), true)
	}
}

func TestUnusableLayoutIsExplained(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.tamper = rewording("07*128Kg", "07x128Kg")
	b.refuses(request(base, noise(1, kib)), "dfu-layout", "07x128Kg")

	b.tamper = rewording("@OTP", "OTP")
	if notes := b.identify().Notes; len(notes) != 1 || !strings.Contains(notes[0], "alternate setting 2") {
		t.Errorf("notes: %q", notes)
	}
}

func TestUniqueIDIsGivenOnlyWhenItIsOne(t *testing.T) {
	t.Parallel()
	for _, expected := range []string{"stm32f407xg", "stm32"} {
		b := newBench(t, "stm32f407xg")
		b.expected = board(expected)
		if got := b.identify().UniqueID; got != b.chip.UniqueID() {
			t.Errorf("%s: ID %q, want %s", expected, got, b.chip.UniqueID())
		}
	}
	refusing, garbling := newBench(t, "stm32f407xg", "no-info"), newBench(t, "stm32f407xg")
	garbling.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if setup.Request == dfuspec.Upload && n == 12 {
			copy(data, "same on all.")
		}
		return n, err
	}
	for _, b := range []*bench{refusing, garbling, newBench(t, "dfu")} {
		if got := b.identify().UniqueID; got != "" {
			t.Errorf("made up the ID %s", got)
		}
	}
}

func TestReadProtectionGoesOnlyWithUnlock(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg", "read-protected", "slow-udev")
	b.poke(base+512*kib, []byte("secret"))
	unlocking := request(base, noise(1, 3000))
	b.refuses(unlocking, "read-protected", "--unlock")
	unlocking.Unlock = true
	b.succeeds(unlocking, true)
	b.holds(base+512*kib, bytes.Repeat([]byte{0xFF}, 6))
}

func TestOptionBytesOnlyWhenNamedAndAsOneBlock(t *testing.T) {
	t.Parallel()
	b, options := newBench(t, "stm32f407xg"), noise(1, 16)
	b.poke(f4Options, options)
	both := request(base, noise(2, 3000))
	if err := both.Contents[0].Image.Add(f4Options+8, []byte{0xFE, 0x3F}); err != nil {
		t.Fatal(err)
	}
	both.Allow = []string{flash.OTP}
	b.refuses(both, "guarded-memory", "--allow option-bytes")
	both.Allow = []string{flash.OptionBytes}
	if result := b.succeeds(both, true); !result.Started {
		t.Error("the program was not started after the chip's reset")
	}
	b.holds(f4Options, slices.Concat(options[:8], []byte{0xFE, 0x3F}, options[10:]))
}

func TestChipThatStaysAwayAfterOptionBytesIsNotCalledVerified(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.tamper.describe = func(info *usb.Info) {
		if info.Address > 1 {
			info.Interfaces = nil // its own program has come up
		}
	}
	options := request(f4Options, noise(1, 16))
	options.Allow = []string{flash.OptionBytes}
	b.succeeds(options, false)
}

func TestChipThatDoesNotResetAfterOptionBytesIsReadBack(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	// The simulated OTP stands in for option bytes that load only at the next power-on.
	b.tamper = rewording("@Option Bytes", "@Spare", "@OTP Memory", "@Option Bytes")
	options := request(f4OTP, noise(1, 16))
	options.Allow = []string{flash.OptionBytes}
	b.expected = board("dfu")
	b.succeeds(options, true)
}

func TestChosenAlternateSettingIsTheMainFlash(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.expected, b.tamper = board("dfu"), rewording("@OTP Memory /0x1FFF7800/01*528 e", "@Slot B/0x08080000/4*128Kg")
	if chip := b.identify(); chip.Memories[0].Start != base || len(chip.Notes) != 1 {
		t.Errorf("without a choice: %v, notes %q", chip.Memories[0].Range, chip.Notes)
	}
	b.expected.DFU.Alternate = "slot b"
	b.tamper.describe = func(info *usb.Info) { // the simulator has its flash behind setting 0
		info.Interfaces[0].Alternate, info.Interfaces[2].Alternate = 2, 0
	}
	if main := b.identify().Memories[0]; main.Start != base+512*kib {
		t.Errorf("with a choice: %v", main.Range)
	}
}

func TestOTPOnlyWhenNamedAndOnlyOnce(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	first, second := request(f4OTP+32, []byte("SN000001")), request(f4OTP+32, []byte("SN000002"))
	b.refuses(first, "guarded-memory", "--allow otp")
	first.Allow, second.Allow = []string{flash.OTP}, []string{flash.OTP}
	b.succeeds(first, true)
	b.succeeds(first, true)
	b.refuses(second, "already-programmed")
}

func TestSilentFaultsNeverPassAsVerified(t *testing.T) {
	t.Parallel()
	for name, address := range dialects {
		image := request(address, noise(1, 5000))
		newBench(t, name, "bitflip=4999").succeeds(image, true)
		newBench(t, name, "stuck-bit=4999").fails(image, "verify-failed")
		newBench(t, name, "write-protected").fails(image, "verify-failed")
		newBench(t, name, "no-upload").succeeds(image, false)
		newBench(t, name, "start-error").succeeds(image, true)
		hung := newBench(t, name, "hang=2")
		hung.fails(image, "no-answer")
		if waited := hung.chip.Stats().Elapsed; waited > 2*usb.TransferTimeout {
			t.Errorf("%s: waited %v for a hung device", name, waited)
		}
	}
}

// The bytes on the wire are those of AN3156, sections 4.1, 5.1 to 5.3 and 5.5.
func TestWireBytes(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	var sent [][]byte
	b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		if setup.RequestType == 0x21 && setup.Request == 1 {
			sent = append(sent, append(binary.LittleEndian.AppendUint16(nil, setup.Value), data...))
		}
		return conn.Control(setup, data)
	}
	device, ctx, quiet := b.device(), t.Context(), func(int) {}
	sector := must(device.Identify(ctx)).Memories[0].Sectors[1:2]
	sent = nil
	if err := errors.Join(device.Erase(ctx, region.Flash, sector, quiet),
		device.Write(ctx, region.Flash, base+0x4004, []byte{1, 2, 3, 4}, quiet), device.Start(ctx, base)); err != nil {
		t.Fatal(err)
	}
	want := [][]byte{
		{0, 0, 0x41, 0x00, 0x40, 0x00, 0x08},
		{0, 0, 0x21, 0x04, 0x40, 0x00, 0x08}, {2, 0, 1, 2, 3, 4},
		{0, 0, 0x21, 0x00, 0x00, 0x00, 0x08}, {2, 0},
	}
	if !slices.EqualFunc(sent, want, bytes.Equal) {
		t.Errorf("sent % x\nwant % x", sent, want)
	}
}

func TestNonsensePollTimes(t *testing.T) {
	t.Parallel()
	absurd := func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if setup.Request == dfuspec.GetStatus && n == 6 {
			data[3] = 0xFF
		}
		return n, err
	}
	b := newBench(t, "stm32f407xg")
	b.tamper.control = absurd
	b.refuses(request(base, noise(1, kib)), "dfu-protocol", "asks for a wait of 4h")

	// An Openmoko is polled every 5 ms instead, which outlasts this chip's erase with its stalls,
	// and the writing of a small page.
	b = newBench(t, `{"inherits": "stm32l432xc", "flash": {"sectors": [{"size": 256}]}}`, "short-poll")
	b.tamper = tamper{func(info *usb.Info) { info.ID = usb.ID{Vendor: 0x1D50, Product: 0x5119} }, absurd}
	b.succeeds(request(base, noise(1, 256)), true)
	if waited := b.chip.Stats().Elapsed; waited > time.Second {
		t.Errorf("waited %v", waited)
	}
}
