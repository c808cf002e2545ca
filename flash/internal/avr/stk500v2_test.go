package avr_test

import (
	"testing"

	"github.com/fwpkg/fwpkg/region"
)

func TestMegaKeepsTheStartOfFlashWhenWritingHigherUp(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "mega2560")
	f.mustFlash(region.Flash, 0x800, noise(1, 256))
	f.wantMemory(region.Flash, 0, f.old[:0x800])
	f.wantMemory(region.Flash, 0x900, f.old[0x900:])
	f.wantUnharmed()
}

// The loader's count of erased pages outlives a host that was killed. Its chip
// erase, which it always answers with a failure, is what takes the count back.
func TestMegaThatMissesItsResetStillErasesFromTheStart(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "mega2560")
	port := f.watch()
	device, err := f.device()
	check(t, err)
	defer device.Close()
	f.board.Reset = "none"
	for seed := range byte(2) {
		_, err = device.Identify(t.Context())
		check(t, err)
		check(t, device.Write(t.Context(), region.Flash, 0, noise(seed, 512), func(int) {}))
		f.wantMemory(region.Flash, 0, append(noise(seed, 512), f.old[512:]...))
	}
	if f.wantUnharmed(); port.dtr != 0 {
		t.Errorf("the board was reset %d times", port.dtr)
	}
}

func TestMegaTakesItsLast8KiBOnlyWhereNoBitHasToBeErased(t *testing.T) {
	t.Parallel()
	const address = 0x3D000
	f := newFixture(t, "mega2560")
	check(t, f.Poke(region.Flash, address, []byte{0x0F}))
	_, err := f.flash(content(region.Flash, address, []byte{0x1F}))
	wantCode(t, err, "already-programmed")
	f.wantUntouched()

	f.mustFlash(region.Flash, address, []byte{0x03})
	f.wantMemory(region.Flash, 0, f.old)
	f.wantUnharmed()
}
