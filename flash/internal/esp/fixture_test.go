package esp_test

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/esp"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espsim"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	kib   = 1 << 10
	mib   = 1 << 20
	appAt = 0x10000
)

var chips = []string{"esp32", "esp32s2", "esp32s3", "esp32c3", "esp32c6", "esp32h2"}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func find(t testing.TB, name string) *boards.Board {
	t.Helper()
	board, err := boards.Find(name)
	check(t, err)
	return board
}

// fixture is a simulated chip with 1 MiB of flash, all of which holds old data.
type fixture struct {
	*simchip.Chip
	t *testing.T
	// board is what the driver is told.
	board *boards.Board
	old   []byte
	// tap, if set, comes between the driver and its port.
	tap func(serial.Port) serial.Port
}

func newFixture(t *testing.T, name string, faults ...string) *fixture {
	t.Helper()
	played := find(t, name)
	played.Flash.Size = mib
	return fixtureFor(t, played, simchip.Options{Faults: faults})
}

func fixtureFor(t *testing.T, played *boards.Board, options simchip.Options) *fixture {
	t.Helper()
	options.Protocol = boards.ESPROM
	chip, err := simchip.New(played, espsim.Model(), options)
	check(t, err)
	t.Cleanup(func() { check(t, chip.Close()) })
	f := &fixture{Chip: chip, t: t, board: find(t, played.Name), old: conformance.Noise(99, int(chip.Flash.Len()))}
	f.board.Reset = played.Reset
	check(t, chip.Poke(region.Flash, 0, f.old))
	return f
}

type tappedHost struct {
	host.Host
	tap func(serial.Port) serial.Port
}

func (h tappedHost) Open(name string, mode serial.Mode) (serial.Port, error) {
	port, err := h.Host.Open(name, mode)
	if err == nil && h.tap != nil {
		port = h.tap(port)
	}
	return port, err
}

func (f *fixture) connect() flash.Device {
	f.t.Helper()
	computer := simchip.Computer{Chip: f.Chip}
	opened, err := esp.Connect(f.t.Context(), family.Endpoint{Host: tappedHost{computer, f.tap}, Board: f.board, Simulation: &family.Simulation{Computer: computer}})
	check(f.t, err)
	return opened.Device
}

// outcome has the notes and warnings of all stages.
type outcome struct {
	flash.Result
	chip    flash.Chip
	remarks []string
	err     error
}

func (f *fixture) flash(image *hex.Image) outcome {
	return f.run(flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: image}}})
}

func (f *fixture) run(request flash.Request) (o outcome) {
	ctx := f.t.Context()
	session, err := flash.Open(ctx, f.connect(), flash.Options{Board: f.board, StateFolder: f.t.TempDir()})
	if err != nil {
		return outcome{err: err}
	}
	defer session.Close()
	o.chip = session.Chip()
	plan, err := session.Plan(ctx, request)
	if o.err = err; err == nil {
		o.Result, o.err = session.Execute(ctx, plan)
		o.remarks = slices.Concat(o.chip.Notes, plan.Warnings, o.Warnings)
	}
	return o
}

func (o outcome) code() string {
	if o.err == nil {
		return ""
	}
	return problem.From(o.err).Code()
}

// after is what a flash that held old has to hold: the image, blanks to the ends
// of its sectors, and everywhere else what was there.
func after(old []byte, image *hex.Image) []byte {
	want := slices.Clone(old)
	for _, r := range image.Ranges() {
		sectors := r.Align(4 * kib)
		copy(want[sectors.Start:], image.Read(sectors, hex.Erased))
	}
	return want
}

func firstDifference(got, want []byte) int {
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			return i
		}
	}
	return min(len(got), len(want))
}

func (f *fixture) expect(image *hex.Image) {
	f.t.Helper()
	if got, want := f.Peek(region.Flash, f.Flash.Range), after(f.old, cmp.Or(image, new(hex.Image))); !bytes.Equal(got, want) {
		f.t.Errorf("the flash is wrong from 0x%X", firstDifference(got, want))
	}
	if violations := f.Snapshot().Violations; len(violations) > 0 {
		f.t.Errorf("the chip saw: %q", violations)
	}
}

func imageOf(parts map[uint64][]byte) *hex.Image {
	image := new(hex.Image)
	for address, data := range parts {
		_ = image.Add(address, data) // the tests keep them apart
	}
	return image
}

// writeTap sees, and may change, each frame on its way to the chip.
type writeTap struct {
	serial.Port
	see func(frame []byte) []byte
}

func (p writeTap) Write(ctx context.Context, frame []byte) error {
	return p.Port.Write(ctx, p.see(slices.Clone(frame)))
}

func (f *fixture) onWrite(see func(frame []byte) []byte) {
	f.tap = func(port serial.Port) serial.Port { return writeTap{port, see} }
}
