package sim

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/stm32/stm32sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func tryChip(name string, options Options) (*Chip, error) {
	board, err := boards.Find(name)
	if err != nil {
		return nil, err
	}
	board.Reset = "none"
	return New(board, options)
}

// romTalk is a host that speaks to the STM32 ROM in bare bytes.
type romTalk struct {
	*testing.T
	*Chip
	port serial.Port
}

func newROMTalk(t *testing.T, name string, options Options) romTalk {
	t.Helper()
	chip, err := tryChip(name, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = chip.Close() })
	port, err := chip.Host().OpenSerial(serial.Mode{Baud: 115200, EvenParity: true})
	if err != nil {
		t.Fatal(err)
	}
	talk := romTalk{t, chip, port}
	talk.expect("7F", "79")
	return talk
}

func (r romTalk) expect(request, want string) {
	r.Helper()
	var frame []byte
	if _, err := fmt.Sscanf(strings.ReplaceAll(request, " ", ""), "%X", &frame); err != nil || r.port.Write(r.Context(), frame) != nil {
		r.Fatalf("cannot send %s: %v", request, err)
	}
	reply := make([]byte, 300)
	count, err := r.port.Read(r.Context(), reply, time.Minute)
	if got := fmt.Sprintf("% X", reply[:count]); got != want || !errors.Is(err, os.ErrDeadlineExceeded) {
		r.Fatalf("%s drew %q (%v), want %q", request, got, err, want)
	}
}

func (r romTalk) holds(want string, violations int) {
	r.Helper()
	got := fmt.Sprintf("% X", r.Peek(region.Flash, region.Span(0x08000000, uint64(len(want)+1)/3)))
	if stats := r.Stats(); got != want || len(stats.Violations) != violations {
		r.Fatalf("the flash holds %s after %q, want %s", got, stats.Violations, want)
	}
}

const (
	writeAtStart = "31CE 0800000008 "
	threeACKs    = "79 79 79"
)

func TestProgrammingOnlyClearsBits(t *testing.T) {
	t.Parallel()
	r := newROMTalk(t, "stm32f103xb", Options{})
	r.expect(writeAtStart+"03 0F0F0F0F 03", threeACKs)
	r.expect(writeAtStart+"03 F1F1F1F1 03", threeACKs)
	r.holds("01 01 01 01", 1)
	r.expect("44BB", "1F")
	r.expect("43BC 00 00 00", "79 79")
	r.holds("FF FF FF FF", 1)
}

func TestECCWordTakesOneWriteEvenIfBlank(t *testing.T) {
	t.Parallel()
	r := newROMTalk(t, "stm32g071xb", Options{})
	r.expect(writeAtStart+"07 FFFFFFFFFFFFFFFF 07", threeACKs)
	r.expect(writeAtStart+"07 0000000000000000 07", threeACKs)
	r.holds("5A 00 00 00", 1)
	r.expect("44BB 0000 0000 00", "79 79")
	r.expect(writeAtStart+"07 0000000000000000 07", threeACKs)
	r.holds("00 00 00 00", 1)
}

func TestWritesAfterAPartialWordAreAcknowledgedAndDiscarded(t *testing.T) {
	t.Parallel()
	r := newROMTalk(t, "stm32g071xb", Options{})
	r.expect("31CE 0800001018 03 00000000 03", threeACKs)
	r.expect(writeAtStart+"07 0000000000000000 07", threeACKs)
	r.holds("FF FF FF FF", 1)
}

func TestROMRefuses(t *testing.T) {
	t.Parallel()
	r := newROMTalk(t, "stm32l053x8", Options{})
	r.expect("7F", "")
	r.expect("7F", "1F")
	r.expect("44BB FFFF00", "79 1F")                            // no mass erase
	r.expect("44BB 0000 0200 02", "79 1F")                      // no such page
	r.expect("31CE 0801000009", "79 1F")                        // past the end
	r.expect(writeAtStart+"07 0100000000000000 07", "79 79 1F") // a bad checksum
	r.expect("11EE 1FF8007C9B", "79 1F")                        // the size register alone
	r.expect("11EE 1FF80000E7 3FC0", "79 79 1F")                // part of its block
	r.holds("00 00 00 00", 0)
	r.expect("827D", "79 79")
	r.expect("7F 11EE", "79 1F")
	r.expect("02FD", "79 01 04 17 79")
}

func TestStateFileIsTheSameChipAtEveryMoment(t *testing.T) {
	t.Parallel()
	path, snapshot := filepath.Join(t.TempDir(), "chip"), filepath.Join(t.TempDir(), "snapshot")
	r := newROMTalk(t, "bluepill", Options{StateFile: path})
	r.expect(writeAtStart+"03 01020304 07", threeACKs)
	if _, err := tryChip("bluepill", Options{StateFile: path}); !problem.Is(err, "port-busy") {
		t.Errorf("a second user got %v", err)
	}
	content, err := os.ReadFile(path)
	if err != nil || os.WriteFile(snapshot, content, 0o644) != nil {
		t.Fatal(err)
	}
	// The file decides which chip it is.
	revived := newROMTalk(t, "stm32f407xg", Options{StateFile: snapshot})
	revived.holds("01 02 03 04", 0)
	if other := newROMTalk(t, "bluepill", Options{}); revived.Board().Name != "stm32f103x8" || revived.UniqueID() != r.UniqueID() || other.UniqueID() == r.UniqueID() {
		t.Errorf("%s became %s, a %s, beside %s", r.UniqueID(), revived.UniqueID(), revived.Board().Name, other.UniqueID())
	}
}

func TestOtherFilesAreNotTakenForState(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "chip")
	if err := newROMTalk(t, "bluepill", Options{StateFile: path}).Close(); err != nil {
		t.Fatal(err)
	}
	whole, _ := os.ReadFile(path)
	for _, content := range [][]byte{[]byte(":00000001FF\n"), bytes.Repeat([]byte("{} "), 999), whole[:9999]} {
		if err := os.WriteFile(path, content, 0o644); err != nil {
			t.Fatal(err)
		}
		_, err := tryChip("bluepill", Options{StateFile: path})
		if after, _ := os.ReadFile(path); !problem.Is(err, "bad-sim-state") || !bytes.Equal(after, content) {
			t.Errorf("%.12q: got %v", content, err)
		}
	}
}

func TestUnknownFault(t *testing.T) {
	t.Parallel()
	if _, err := tryChip("bluepill", Options{Faults: []string{"unplg"}}); err == nil || !strings.Contains(problem.From(err).Hint(), `"unplug"`) {
		t.Errorf("got %v", err)
	}
	if _, err := tryChip("bluepill", Options{Faults: []string{"unplug=soon"}}); !problem.Is(err, "bad-number") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAPacedChipTakesItsModelledTime(t *testing.T) {
	t.Parallel()
	for _, paced := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			r := newROMTalk(t, "stm32f407xg", Options{Paced: paced})
			r.expect("44BB 0000 0005 05", "79 79")
			stats, took := r.Stats(), time.Since(began)
			byteTime := 11 * time.Second / 115200
			if stats.Wire != 11*byteTime || stats.Busy != stm32sim.EraseTime(128<<10) || paced && took != stats.Elapsed || !paced && took != 0 {
				t.Errorf("paced %v: took %v for %+v", paced, took, stats)
			}
		})
	}
}
