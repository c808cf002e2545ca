package dfu_test

import (
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/region"
)

// Each test here is a fault that someone has reported from real hardware.

func TestDualBankF767IsErasedByItsRealSectors(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f767xg", "dual-bank")
	old := noise(1, 1024*kib)
	b.poke(base, old)
	b.succeeds(request(base, noise(2, 520*kib)), true)
	b.holds(base+528*kib, old[528*kib:]) // the second bank starts with sectors of 16 KiB
	if erased := b.chip.Stats().SectorsErased; erased != 9 {
		t.Errorf("erased %d sectors, want the first bank's 8 and one more", erased)
	}

	single := newBench(t, "stm32f767xg")
	single.poke(base, old)
	single.succeeds(request(base, noise(2, 520*kib)), true)
	if erased := single.chip.Stats().SectorsErased; erased != 7 {
		t.Errorf("erased %d sectors of a single bank, want 7", erased)
	}
}

func TestDualBankF767OfUnknownSizeOffersOnlyWhatIsCertain(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f767xg", "dual-bank")
	b.expected = board("stm32")
	if notes := b.identify().Notes; len(notes) != 1 || !strings.Contains(notes[0], "name the exact board") {
		t.Errorf("notes: %q", notes)
	}
	b.refuses(request(base, noise(2, 520*kib)), "image-too-large")
	b.succeeds(request(base, noise(2, 100*kib)), true)
}

func TestVanishingWhileLeavingIsSuccess(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"hasty-leave=1", "hasty-leave=2"} {
		if result := newBench(t, "stm32f407xg", fault).succeeds(request(base, noise(1, 5000)), true); !result.Started {
			t.Errorf("%s: not started", fault)
		}
		newBench(t, "dfu", fault).succeeds(request(0, noise(1, 5000)), false)
	}
}

func TestVanishingAnyEarlierIsFailure(t *testing.T) {
	t.Parallel()
	// In each case the cable is pulled at the very last block.
	newBench(t, "stm32f407xg", "unplug=3").fails(request(base, noise(1, 6*kib)), "disconnected", "writing 0x")
	newBench(t, "dfu", "self-start", "unplug=3").fails(request(0, noise(1, 3*kib)), "disconnected", "writing 0x00000800")
}

func TestGD32GetsItsRealPages(t *testing.T) {
	t.Parallel()
	for _, faults := range [][]string{nil, {"double-pages"}} {
		for _, expected := range []string{"gd32vf103xb", "dfu"} {
			b := newBench(t, "gd32vf103xb", faults...)
			b.expected = board(expected)
			old := noise(1, 128*kib)
			b.poke(base, old)
			b.succeeds(request(base, noise(2, 7*kib)), true) // a mass erase would be a violation
			b.holds(base+7*kib, old[7*kib:])
			b.refuses(request(base, noise(2, 129*kib)), "image-too-large")
		}
	}
}

func TestPagesLargerThanAdvertised(t *testing.T) {
	t.Parallel()
	const chip = `{"inherits": "stm32f103xe", "protocols": ["dfu"]}` // pages of 2 KiB
	for _, expected := range []string{chip, "dfu"} {
		b := newBench(t, chip, "half-pages")
		b.expected = board(expected)
		image := noise(2, 16*kib)
		b.poke(base, noise(1, 16*kib))
		b.succeeds(request(base, image), true)

		// Erasing the one changed page also clears its neighbour, which was to be skipped.
		image[5*kib] ^= 1
		b.succeeds(request(base, image), true)
	}
}

func TestKnownBoardKeepsPreservedBytesInTheOtherHalfOfAPage(t *testing.T) {
	t.Parallel()
	b := newBench(t, `{"inherits": "stm32f103xe", "protocols": ["dfu"]}`, "half-pages")
	b.poke(base+kib, []byte("calibration"))
	keeping := request(base, noise(1, kib))
	keeping.Contents[0].Preserve = region.Set{region.Span(base+kib, 16)}
	b.succeeds(keeping, true)
	b.holds(base+kib, []byte("calibration"))
}

func TestROMThatIgnoresTheSingleBankOption(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32g474xe-single-bank")
	b.tamper = rewording("128*004Kg", "256*02Kg")
	if page := b.identify().Memories[0].Sectors[0]; page.Len() != 4*kib {
		t.Errorf("the first page is %v, want the board's 4 KiB", page.Range)
	}
	b.succeeds(request(base, noise(1, 9*kib)), true)
}

// counting counts one kind of class request.
func counting(request uint8, count *int) tamper {
	return tamper{control: func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		if setup.RequestType&^usb.In == usb.ClassToInterface && setup.Request == request {
			*count++
		}
		return conn.Control(setup, data)
	}}
}

func TestH743StuckBusyIsClearedTwice(t *testing.T) {
	t.Parallel()
	for faults, want := range map[string]int{"stuck-busy": 4, "stuck-busy=2M": 0} {
		b, clears := newBench(t, "stm32h743xi", faults), 0
		b.tamper = counting(dfuspec.ClearStatus, &clears)
		b.poke(base+896*kib, noise(1, 384*kib))
		b.succeeds(request(base+1000*kib, noise(2, 200*kib)), true) // sectors 7, 8 and 9
		if clears != want {
			t.Errorf("%s: cleared the status %d times, want %d", faults, clears, want)
		}
	}
}

func TestDeviceThatStaysBusyAndStallsTheClearIsGivenUp(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32h743xi", "stuck-busy=0")
	b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		if setup.Request == dfuspec.ClearStatus {
			return 0, usb.ErrStall
		}
		return conn.Control(setup, data)
	}
	b.fails(request(base, noise(1, kib)), "no-answer", "erasing 0x08000000", "stayed busy")
	if stats := b.chip.Stats(); stats.BytesWritten != 0 || stats.Elapsed > 15*time.Second {
		t.Errorf("wrote %d bytes and took %v", stats.BytesWritten, stats.Elapsed)
	}
}

func TestL4StallingStatusDuringEraseIsWaitedFor(t *testing.T) {
	t.Parallel()
	b, stalls := newBench(t, "stm32l432xc", "short-poll"), 0
	b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if err != nil && setup.Request == dfuspec.GetStatus {
			stalls++
		}
		return n, err
	}
	b.poke(base, noise(1, 20*kib))
	b.succeeds(request(base, noise(2, 20*kib)), true)
	if stalls < 10 {
		t.Errorf("only %d stalls in 10 erases, so the fault was not met", stalls)
	}
}

func TestShortLastBlockUnderBothAddressFormulas(t *testing.T) {
	t.Parallel()
	for _, faults := range [][]string{nil, {"length-stride"}} {
		for _, size := range []int{16, 2048 + 16, 3*2048 + 1, 4*2048 - 4} {
			b, image := newBench(t, "stm32f407xg", faults...), noise(1, size)
			b.succeeds(request(base, image), true)
			session := must(b.open())
			for _, r := range []region.Range{{Start: 0, End: uint64(size)}, {Start: 3, End: uint64(size)}, {Start: 5, End: 6}} {
				if got := must(session.Read(t.Context(), region.Flash, region.Span(base+r.Start, r.Len()))); string(got) != string(image[r.Start:r.End]) {
					t.Errorf("%v: misread %v of %d bytes", faults, r, size)
				}
			}
			session.Close()
		}
	}
}

func TestDetachFollowsThePort(t *testing.T) {
	t.Parallel()
	for _, faults := range [][]string{{"run-time"}, {"needs-reset"}, {"run-time", "no-reset"}, {"run-time", "slow-udev"}} {
		newBench(t, "dfu", faults...).succeeds(request(0, noise(1, 3000)), true)
		newBench(t, "stm32f407xg", faults...).succeeds(request(base, noise(1, 3000)), true)
	}
}

func TestDetachWithoutABusResetEndsAndExplains(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu", "needs-reset", "no-reset")
	b.refuses(request(0, noise(1, 3000)), "dfu-detach", "WinUSB", "by hand")
	if waited := b.chip.Stats().Elapsed; waited > 10*time.Second {
		t.Errorf("waited %v", waited)
	}
}
