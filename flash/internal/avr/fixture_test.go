package avr_test

import (
	"bytes"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/avr"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// oneOfEach has a board for every bootloader.
var oneOfEach = []string{"uno", "nano-old", "mega2560", "leonardo"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t *testing.T, err error, code string) {
	t.Helper()
	if !problem.Is(err, code) {
		t.Fatalf("got the error %v, want one with the code %s", err, code)
	}
}

func wantBytes(t *testing.T, what string, got, want []byte) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("%s has %02X at offset 0x%X, want %02X", what, got[i], i, want[i])
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s has %d bytes, want %d", what, len(got), len(want))
	}
}

func findBoard(t *testing.T, name string) *boards.Board {
	t.Helper()
	board, err := boards.Find(name)
	check(t, err)
	return board
}

var noise = conformance.Noise

func blank(size int) []byte { return bytes.Repeat([]byte{hex.Erased}, size) }

func content(space region.Memory, address uint64, data []byte) flash.Content {
	return flash.Content{Space: space, Image: conformance.Image(address, data)}
}

// fixture is a simulated board that holds an older program.
type fixture struct {
	*sim.Chip
	t *testing.T
	// board is what the driver is told, and host how it reaches the chip.
	board *boards.Board
	host  avr.Host
	old   []byte
	// folder takes the backups, and is made on first use.
	folder string
}

func newFixture(t *testing.T, name string, faults ...string) *fixture {
	t.Helper()
	return fixtureFor(t, findBoard(t, name), sim.Options{Faults: faults})
}

func fixtureFor(t *testing.T, board *boards.Board, options sim.Options) *fixture {
	t.Helper()
	chip, err := sim.New(board, options)
	check(t, err)
	f := &fixture{Chip: chip, t: t, board: board, host: chip.Host(), old: noise(99, 4096)}
	check(t, chip.Poke(region.Flash, 0, f.old))
	return f
}

func (f *fixture) device() (flash.Device, error) {
	return avr.Open(f.t.Context(), f.host, f.Host().PortName(), f.board, f.board.Protocols[0])
}

func (f *fixture) open() (*flash.Session, error) {
	device, err := f.device()
	if err != nil {
		return nil, err
	}
	if f.folder == "" {
		f.folder = f.t.TempDir()
	}
	return flash.Open(f.t.Context(), device, flash.Options{Board: f.board, Port: "sim", StateFolder: f.folder})
}

func (f *fixture) flash(contents ...flash.Content) (flash.Result, error) {
	session, err := f.open()
	if err != nil {
		return flash.Result{}, err
	}
	defer session.Close()
	return execute(f.t, session, contents...)
}

func execute(t *testing.T, session *flash.Session, contents ...flash.Content) (flash.Result, error) {
	plan, err := session.Plan(t.Context(), flash.Request{Contents: contents})
	if err != nil {
		return flash.Result{}, err
	}
	return session.Execute(t.Context(), plan)
}

// mustFlash holds the verdict against what the chip really has.
func (f *fixture) mustFlash(space region.Memory, address uint64, data []byte) flash.Result {
	f.t.Helper()
	result, err := f.flash(content(space, address, data))
	if check(f.t, err); !result.Verified {
		f.t.Fatalf("not verified: %+v", result)
	}
	f.wantMemory(space, address, data)
	return result
}

func (f *fixture) wantMemory(space region.Memory, address uint64, data []byte) {
	f.t.Helper()
	wantBytes(f.t, "the "+string(space), f.Peek(space, region.Span(address, uint64(len(data)))), data)
}

func (f *fixture) wantUnharmed() {
	f.t.Helper()
	if violations := f.Stats().Violations; len(violations) > 0 {
		f.t.Fatalf("violations: %q", violations)
	}
}

func (f *fixture) wantUntouched() {
	f.t.Helper()
	if stats := f.Stats(); stats.SectorsErased != 0 || stats.BytesWritten != 0 {
		f.t.Fatalf("the chip was changed: %+v", stats)
	}
	f.wantUnharmed()
}
