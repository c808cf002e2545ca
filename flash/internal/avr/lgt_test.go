package avr_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// newClone is an LGT8F328P whose owner takes it for a Nano.
func newClone(t *testing.T, faults ...string) *fixture {
	t.Helper()
	return newFixture(t, "nano-old", append(faults, "lgt8f328p")...)
}

// mustFlashClone expects the program with its two vectors as the loader patches them.
func (f *fixture) mustFlashClone(program []byte) {
	f.t.Helper()
	result, err := f.flash(content(region.Flash, 0, program))
	if check(f.t, err); !result.Verified {
		f.t.Fatalf("not verified: %+v", result)
	}
	f.wantMemory(region.Flash, 0, slices.Concat(jump(0x7400), program[4:24], program[:4], program[28:]))
}

func TestCloneSurvivesACutAtEveryPage(t *testing.T) {
	t.Parallel()
	const pages = 24
	for cut := 1; cut <= pages; cut++ {
		f := newClone(t, fmt.Sprint("unplug=", cut))
		_, err := f.flash(content(region.Flash, 0, noise(1, pages*128)))
		wantCode(t, err, "disconnected")
		f.mustFlashClone(noise(1, pages*128))
		f.wantUnharmed()
	}
}

func TestCloneSurvivesACutInAnUpdateOfOnePage(t *testing.T) {
	t.Parallel()
	const pages = 16
	for cut := 1; cut <= 8; cut++ {
		f, program := newClone(t, fmt.Sprint("unplug=", pages+cut)), noise(1, pages*128)
		f.mustFlashClone(program)
		program[3*128]++
		_, err := f.flash(content(region.Flash, 0, program))
		wantCode(t, err, "disconnected")
		f.mustFlashClone(program)
		f.wantUnharmed()
	}
}

func TestCloneIsLostIfItsFirstPageIsHeldBack(t *testing.T) {
	t.Parallel()
	f := newClone(t)
	device, err := f.device()
	check(t, err)
	_, err = device.Identify(t.Context())
	check(t, err)
	check(t, device.Write(t.Context(), region.Flash, 128, noise(1, 128), func(int) {}))
	check(t, device.Close())
	_, err = f.open()
	wantCode(t, err, "no-answer")
}

func TestCloneIsRepaired(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"bitflip=0x500", "bitflip=0x100", "lost-ack=1", "lost-ack=11"} {
		f := newClone(t, fault)
		f.mustFlashClone(noise(1, 2048))
		f.wantUnharmed()
	}
}

func TestCloneKeepsTheRestOfAKiB(t *testing.T) {
	t.Parallel()
	f := newClone(t)
	update := content(region.Flash, 0x480, noise(1, 128))
	update.Preserve = region.Set{region.Span(0x700, 16)}
	_, err := f.flash(update)
	check(t, err)
	f.wantMemory(region.Flash, 0x700, f.old[0x700:0x710])
}

func TestCloneProtectsItsLoaderAndMakesUpNoVectors(t *testing.T) {
	t.Parallel()
	f := newClone(t)
	_, err := f.flash(content(region.Flash, 0, noise(1, 0x7401)))
	wantCode(t, err, "reserved-memory")
	update := content(region.Flash, 0x100, noise(1, 16))
	update.Preserve = region.Set{region.Span(0, 0x100)}
	_, err = f.flash(update)
	wantCode(t, err, "cannot-preserve")
	f.wantUntouched()

	session, err := f.open()
	check(t, err)
	defer session.Close()
	if _, err := session.Compare(t.Context(), content(region.Flash, 0, f.old)); !errors.Is(err, flash.ErrUnreadable) {
		t.Errorf("comparing the vectors gave %v", err)
	}
	if differences, err := session.Compare(t.Context(), content(region.Flash, 28, f.old[28:])); err != nil || len(differences) > 0 {
		t.Errorf("comparing the rest gave %v, %v", differences, err)
	}
}

func TestTrueOptiboot5IsNotTakenForAClone(t *testing.T) {
	t.Parallel()
	f := newClone(t)
	check(t, f.Poke(region.Flash, 0x7FFE, []byte{0, 5}))
	session, err := f.open()
	check(t, err)
	defer session.Close()
	if chip := session.Chip(); chip.Bootloader != "Optiboot 5.0" || chip.Memories[0].Sectors[0].Len() != 128 {
		t.Errorf("found %s with pages of %d bytes", chip.Bootloader, chip.Memories[0].Sectors[0].Len())
	}
}

// A clone's loader may give any version, so the order does not depend on that.
func TestSTK500v1PagesAscend(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old"}, func(t *testing.T, name string) {
		for cut := 1; cut <= 8; cut++ {
			f := newFixture(t, name, fmt.Sprint("unplug=", cut))
			_, err := f.flash(content(region.Flash, 0, noise(1, 1024)))
			wantCode(t, err, "disconnected")
			f.wantMemory(region.Flash, 0, noise(1, 1024)[:(cut-1)*128])
		}
	})
}
