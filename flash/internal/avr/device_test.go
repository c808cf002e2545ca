package avr_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// eachBoard runs in a bubble, where no keep-alive comes between the counted bytes.
func eachBoard(t *testing.T, names []string, test func(t *testing.T, name string)) {
	t.Parallel()
	for _, name := range names {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, name) }) })
	}
}

func TestLargestProgramFitsAndOneByteMoreIsRefused(t *testing.T) {
	largest := map[string]int{
		"uno": 32256, "nano": 30720, "nano-old": 30720, "pro-mini": 30720, "mega1280": 126976, "mega2560": 253952,
		"leonardo": 28672, "micro": 28672, "pro-micro": 28672,
		"atmega168": 14336, "atmega328pb": 32256, "atmega644p": 64512, "atmega1284p": 130048,
	}
	eachBoard(t, slices.Sorted(maps.Keys(largest)), func(t *testing.T, name string) {
		f := newFixture(t, name)
		_, err := f.flash(content(region.Flash, 0, noise(1, largest[name]+1)))
		wantCode(t, err, "reserved-memory")
		f.wantUntouched()
		f.mustFlash(region.Flash, 0, noise(1, largest[name]))
		f.wantUnharmed()
	})
}

func TestReadAcross64KiB(t *testing.T) {
	eachBoard(t, []string{"mega1280", "atmega1284p", "mega2560"}, func(t *testing.T, name string) {
		f, across := newFixture(t, name), region.Span(0xFFF1, 600)
		check(t, f.Poke(region.Flash, across.Start, noise(1, 600)))
		session, err := f.open()
		check(t, err)
		defer session.Close()
		data, err := session.Read(t.Context(), region.Flash, across)
		check(t, err)
		wantBytes(t, "the read", data, noise(1, 600))
	})
}

func TestBlankPagesReplaceOldFirmware(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		f := newFixture(t, name)
		f.mustFlash(region.Flash, 0, slices.Concat(noise(1, 256), blank(1024), noise(2, 3), blank(765)))
		f.wantMemory(region.Flash, 2048, f.old[2048:])
		f.wantUnharmed()
	})
}

func TestOnlyTheChangedPageIsWritten(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old"}, func(t *testing.T, name string) {
		f := newFixture(t, name)
		changed := slices.Clone(f.old)
		changed[2000] ^= 1
		f.mustFlash(region.Flash, 0, changed)
		if erased := f.Stats().SectorsErased; erased != 1 {
			t.Errorf("erased %d pages, want 1", erased)
		}
	})
}

func TestEEPROMAtOddAddressesKeepsItsNeighbours(t *testing.T) {
	eachBoard(t, []string{"nano-old", "mega2560", "leonardo", "uno"}, func(t *testing.T, name string) {
		board := findBoard(t, name)
		if name == "uno" {
			board.AVR.Loader = boards.OptibootWithEEPROM
		}
		f, want := fixtureFor(t, board, sim.Options{}), noise(1, 1024)
		check(t, f.Poke(region.EEPROM, 0, want))
		copy(want[601:], noise(2, 200))
		f.mustFlash(region.EEPROM, 601, want[601:801])
		f.wantMemory(region.EEPROM, 0, want)
		f.wantMemory(region.Flash, 0, f.old)
		f.wantUnharmed()
	})
}

func TestEEPROMIsRefusedUnlessBoardAndLoaderAgree(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ claimed, actual boards.AVRLoader }{
		{boards.Optiboot, boards.Optiboot},
		{"", boards.OptibootWithEEPROM},
		{boards.ATmegaBOOT, boards.Optiboot},
		{boards.ATmegaBOOT, boards.OptibootWithEEPROM},
		{boards.OptibootWithEEPROM, boards.Optiboot},
	} {
		t.Run(fmt.Sprintf("%s is %s", c.claimed, c.actual), func(t *testing.T) {
			actual := findBoard(t, "uno")
			actual.AVR.Loader = c.actual
			f := fixtureFor(t, actual, sim.Options{})
			f.board = findBoard(t, "uno")
			f.board.AVR.Loader = c.claimed
			session, err := f.open()
			check(t, err)
			defer session.Close()
			_, err = execute(t, session, content(region.Flash, 0, noise(1, 128)), content(region.EEPROM, 0, noise(2, 8)))
			wantCode(t, err, "not-writable")
			// A read would return flash, and could pass for a match.
			_, err = session.Compare(t.Context(), content(region.EEPROM, 0, f.old[:8]))
			wantCode(t, err, "unreadable")
			f.wantUntouched()
		})
	}
}

func TestDeviceRefusesWhatItsLoaderWouldMisplace(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		board   string
		space   region.Memory
		address uint64
		size    int
		code    string
	}{
		{"uno", region.EEPROM, 0, 8, "no-eeprom"},
		{"uno", region.Flash, 0, 64, "bad-write"},
		{"uno", region.Flash, 0x7E00, 128, "bad-write"},
		{"uno", region.Flash, 0x8000, 128, "outside-memory"},
		{"leonardo", region.EEPROM, 1020, 8, "outside-memory"},
		{"mega2560", region.Flash, 0x3C00, 256, "bad-write"},
	} {
		f := newFixture(t, c.board)
		device, err := f.device()
		check(t, err)
		_, err = device.Identify(t.Context())
		check(t, err)
		wantCode(t, device.Write(t.Context(), c.space, c.address, noise(1, c.size), func(int) {}), c.code)
		f.wantUntouched()
		check(t, device.Close())
	}
}

func TestBoardFileWithImpossibleGeometry(t *testing.T) {
	t.Parallel()
	for _, spoil := range []func(*boards.Board){
		func(b *boards.Board) { b.Flash.WriteSize = 2 },
		func(b *boards.Board) { b.Flash.Sectors = nil },
		func(b *boards.Board) { b.Flash.Size = 256 << 10 },
		func(b *boards.Board) { b.EEPROM.Start = 0x810000 },
	} {
		f := newFixture(t, "uno")
		f.board = findBoard(t, "uno")
		spoil(f.board)
		_, err := f.device()
		wantCode(t, err, "bad-board")
	}
}

func TestWrongChip(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		other := findBoard(t, name)
		other.ChipID = 0x1E9406
		f := fixtureFor(t, other, sim.Options{})
		f.board = findBoard(t, name)
		_, err := f.flash(content(region.Flash, 0, noise(1, 256)))
		wantCode(t, err, "wrong-chip")
		f.wantUntouched()
	})
}

func TestOldNanoTakenForANewOne(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "nano-old")
	f.board = findBoard(t, "nano")
	_, err := f.open()
	if wantCode(t, err, "no-answer"); !strings.Contains(problem.From(err).Hint(), "nano-old") {
		t.Errorf("the hint %q does not name nano-old", problem.From(err).Hint())
	}
	f.wantUntouched()
}

func TestIdleSessionStaysInTheBootloader(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		f := fixtureFor(t, findBoard(t, name), sim.Options{Paced: true})
		session, err := f.open()
		check(t, err)
		defer session.Close()
		time.Sleep(time.Minute + 100*time.Millisecond) // between two keep-alives
		resumed := time.Now()
		_, err = session.Read(t.Context(), region.Flash, region.Span(0, 4))
		if check(t, err); time.Since(resumed) > 100*time.Millisecond {
			t.Errorf("the read took %v of modelled time, so the board was reset", time.Since(resumed))
		}
	})
}

func TestLostReplyOrWrongBitIsRecoveredFrom(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		for _, fault := range sim.Faults(findBoard(t, name).Protocols[0]) {
			if !slices.Contains([]string{"lost-ack", "read-glitch", "stray-write", "bitflip"}, fault.Name) {
				continue
			}
			for n := 1; n <= 12; n++ {
				f := newFixture(t, name, fmt.Sprintf("%s=%d", fault.Name, n))
				f.mustFlash(region.Flash, 0, noise(1, 1024))
				f.wantMemory(region.Flash, 1024, f.old[1024:])
			}
		}
	})
}

// A write that goes astray can hit a page that was skipped for being right.
func TestStrayWriteOntoASkippedPageIsRepaired(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old"}, func(t *testing.T, name string) {
		f := newFixture(t, name, "stray-write")
		changed := slices.Clone(f.old)
		changed[2000] ^= 1
		if result := f.mustFlash(region.Flash, 0, changed); result.SectorsRepaired == 0 {
			t.Errorf("nothing was repaired: %+v", result)
		}
	})
}

func TestAnyOneLostByteIsRecoveredFrom(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old", "mega2560"}, func(t *testing.T, name string) {
		const longerThanTheExchange = 700
		folder := t.TempDir()
		for n := 1; n < longerThanTheExchange; n++ {
			f := newFixture(t, name, fmt.Sprintf("lost-byte=%d", n))
			f.folder = folder
			f.mustFlash(region.Flash, 0, noise(1, 512))
			f.wantMemory(region.Flash, 512, f.old[512:])
		}
	})
}

func TestDeadBoardFailsWithinSeconds(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		for _, fault := range []string{"silent", "hang=2", "unplug=2"} {
			if name == "leonardo" && fault == "hang=2" {
				continue // opening its port again revives the simulator
			}
			f := newFixture(t, name, fault)
			result, err := f.flash(content(region.Flash, 0, noise(1, 1024)))
			if err == nil || problem.From(err).Status() != problem.StatusFailed || result.Verified {
				t.Errorf("%s: got %+v and %v, want a device failure", fault, result, err)
			}
			if took := f.Stats().Elapsed; took > 12*time.Second {
				t.Errorf("%s: gave up after %v of modelled time", fault, took)
			}
		}
	})
}
