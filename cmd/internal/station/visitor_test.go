package station

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
	"github.com/fwpkg/fwpkg/region"
)

// damaged is the unit that passed as S1, with one byte at the end of its firmware changed.
func damaged(id string) *board {
	return &board{id: id, values: map[string]string{"serial": "S1"}, damage: region.NewSet(region.Span(firmwareSize-1, 1))}
}

func TestDamagedUnitDoesNotGetItsPassBack(t *testing.T) {
	for name, test := range map[string]struct {
		comesBack      func(b *bench)
		tiles, records string
	}{
		"after a restart": {func(b *bench) {
			check(b.T, b.stop())
			b.a.put(damaged("AA"))
			b.start()
		}, "working S1", "A:S1:pass A:S1:pass"},
		"after an empty slot": {func(b *bench) {
			b.a.put(nil)
			time.Sleep(time.Minute)
			b.a.put(damaged("AA"))
		}, "working S1", "A:S1:pass A:S1:pass"},
		"after a moment": {func(b *bench) {
			b.a.put(nil)
			time.Sleep(time.Second)
			b.a.put(damaged("AA"))
		}, "failed S1 firmware-changed", "A:S1:pass A:S1:fail"},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) {
				b.a.put(&board{id: "AA"})
				b.start()
				b.after(time.Minute, "passed S1, waiting")
				test.comesBack(b)
				b.after(time.Second, test.tiles+", waiting")
				time.Sleep(time.Hour)
				b.recorded(test.records)
			})
		})
	}
}

func TestKeyComparesTheUnitThatPassed(t *testing.T) {
	onBench(t, func(b *bench) {
		b.setup.Trigger, b.setup.Slots = OnKey, b.setup.Slots[1:]
		b.b.put(&board{})
		b.start()
		b.enter("", "")
		b.after(time.Minute, "passed S1")
		b.b.put(damaged(""))
		b.enter("", "")
		b.after(time.Second, "working S2")
	})
}

func TestDamageInPlainSightIsFoundInTurn(t *testing.T) {
	onBench(t, func(b *bench) {
		b.b.put(&board{id: "AA"})
		b.start()
		b.after(time.Minute, "waiting, passed S1")
		b.b.put(damaged("AA"))
		b.after(time.Hour, "waiting, failed S1 firmware-changed")
		b.recorded("B:S1:pass B:S1:fail")
	})
}

func TestLockedChipThatWasOutOfSightIsNotShownAsPassed(t *testing.T) {
	onBench(t, func(b *bench) {
		b.a.put(&board{id: "AA"})
		b.start()
		b.after(time.Minute, "passed S1, waiting")
		b.a.put(nil)
		time.Sleep(time.Second)
		b.a.put(&board{refusal: problem.Refused("read-protected", "locked")})
		b.after(time.Minute, "waiting since S1 passed, waiting")
		b.recorded("A:S1:pass")
	})
}

// probe gives a test the chip in a state file, as a debug probe would.
func probe(t *testing.T, file string, use func(chip *sim.Chip)) {
	t.Helper()
	board, err := boards.Find("stm32f103xb") // a state file says which chip it has
	check(t, err)
	chip, err := sim.New(board, sim.Options{StateFile: file})
	check(t, err)
	use(chip)
	check(t, chip.Close())
}

func TestOverwrittenChipIsFlashedAgain(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	source, firmware := writeProduct(t, folder, "stm32f103xb", 4<<10)
	file, program := filepath.Join(folder, "a.chip"), region.Span(0x08000000, uint64(len(firmware)))
	pass := func() {
		line := stationtest.Start(t, folder, source, "--slot", "A=sim:a.chip", "--serial", "SN{n}", "--ledger", "line.db", "--no-page")
		line.Await("a pass", func() bool { return len(line.Passed()) == 1 })
		line.Kill()
	}
	pass()
	probe(t, file, func(chip *sim.Chip) {
		check(t, chip.Poke(region.Flash, program.End-1, []byte{^firmware[len(firmware)-1]}))
	})
	pass()
	probe(t, file, func(chip *sim.Chip) {
		if !bytes.Equal(chip.Peek(region.Flash, program), firmware) {
			t.Error("the chip passed without its program")
		}
	})
}

func TestLockedChipUsesUpNoValue(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	line := stationtest.Start(t, folder, stationtest.Blinky(t), "--once", "--slot", "A=sim,read-protected", "--serial", "SN{n}", "--ledger", "line.db")
	if code := line.ExitCode(); code != 1 || !strings.Contains(line.Said(), "read-protected") {
		t.Fatalf("exit status %d after:\n%s", code, line.Said())
	}
	if attempts := attemptsIn(t, filepath.Join(folder, "line.db"), ledger.Filter{}); len(attempts) != 1 || len(attempts[0].Values) != 0 {
		t.Errorf("the ledger has %+v", attempts)
	}
}
