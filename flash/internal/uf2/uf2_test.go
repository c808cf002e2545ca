package uf2

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/uf2/uf2sim"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

const (
	picoStart   = 0x10000000
	picoInfo    = "UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: RPI-RP2\n"
	pico2Info   = "UF2 Bootloader v1.0\nModel: Raspberry Pi RP2350\nBoard-ID: RP2350\n"
	featherInfo = "UF2 Bootloader 0.6.1 lib/nrfx (v2.0.0) lib/tinyusb (0.10.1)\r\nModel: Adafruit Feather nRF52840 Express\r\n" +
		"Board-ID: nRF52840-Feather-revD\r\nSoftDevice: S140 version 6.1.1\r\nDate: Jun 15 2021\r\n"
	tinyInfo = "TinyUF2 Bootloader 0.20.1\r\nModel: WeAct STM32F411CE\r\nBoard-ID: STM32F411-Blackpill\r\n"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newChip(board string, faults ...string) simchip.Computer {
	return simchip.Computer{Chip: must(simchip.New(must(boards.Find(board)), uf2sim.Model(), simchip.Options{Protocol: boards.UF2, Faults: faults}))}
}

// desk has real files in folders that the test made, a list of mounts that is the
// test's own, and a simulator's clock.
type desk struct {
	simchip.Computer
	mounts []string
}

func newDesk(mounts ...string) desk { return desk{newChip("uf2"), mounts} }

func (d desk) Drives() drive.Drives { return mounts{drive.System(), d.mounts} }

type mounts struct {
	drive.Drives
	folders []string
}

func (m mounts) List() ([]string, error) { return m.folders, nil }

// current is the first block of a CURRENT.UF2.
func current(family uint32, shown region.Range) []byte {
	block := make([]byte, uf2block.Size)
	uf2block.Header{Flags: uf2block.HasFamily, Family: family, Address: uint32(shown.Start), Size: 256, Total: uint32(shown.Len() / 256)}.Put(block)
	return block
}

func newFolder(t *testing.T, info string, current []byte) string {
	folder := filepath.Join(t.TempDir(), "a drive, mounted")
	err := os.Mkdir(folder, 0o755)
	for name, content := range map[string][]byte{infoName: []byte(info), currentName: current} {
		if err == nil && len(content) > 0 {
			err = os.WriteFile(filepath.Join(folder, name), content, 0o644)
		}
	}
	return must(folder, err)
}

type outcome struct {
	flash.Result
	chip flash.Chip
	said string
	err  error
}

func run(ctx context.Context, t *testing.T, computer host.Host, port string, board *boards.Board, content flash.Content) (o outcome) {
	endpoint := family.Endpoint{Host: computer, Board: board}
	if chip, simulated := computer.(simchip.Computer); simulated {
		endpoint.Simulation = &family.Simulation{Computer: chip}
	} else if endpoint.Address, o.err = parseAddress(port); o.err != nil {
		return o
	}
	opened, err := Connect(ctx, endpoint)
	if err != nil {
		return outcome{err: err}
	}
	session, err := flash.Open(ctx, opened.Device, flash.Options{Board: board, StateFolder: t.TempDir()})
	if err != nil {
		return outcome{err: err}
	}
	defer session.Close()
	o.chip, content.Space = session.Chip(), region.Flash
	plan, err := session.Plan(ctx, flash.Request{Contents: []flash.Content{content}})
	if o.err = err; err == nil {
		o.Result, o.err = session.Execute(ctx, plan)
		o.said = strings.Join(slices.Concat(plan.Warnings, o.Warnings), "\n")
	}
	return o
}

func named(board string) *boards.Board { return must(boards.Find(board)) }

func at(address uint64, size int, preserved ...region.Range) flash.Content {
	return flash.Content{Image: conformance.Image(address, conformance.Noise(1, size)), Preserve: region.NewSet(preserved...)}
}

var (
	feather = current(0x239A0029, region.Range{Start: 0x1000, End: 0xEA000})
	tiny    = current(0x57755A57, region.Range{Start: 0x08010000, End: 0x08080000})
)

func TestEachDriveGetsItsOwnFamily(t *testing.T) {
	for _, c := range []struct {
		info    string
		current []byte
		content flash.Content
		name    string
		family  uint32
	}{
		{picoInfo, nil, at(picoStart, 70000, region.Span(picoStart+0x1FF000, 16)), "rp2040", 0xE48BFF56},
		{pico2Info, nil, at(picoStart, 600), "rp2350", 0xE48BFF57},
		{featherInfo, feather, at(0x26000, 5000, region.Span(0xE0000, 16)), "Adafruit Feather nRF52840 Express", 0xADA52840},
		{tinyInfo, tiny, at(0x08010000, 5000), "WeAct STM32F411CE", 0x57755A57},
	} {
		folder := newFolder(t, c.info, c.current)
		o := run(t.Context(), t, newDesk(), "uf2:"+folder, named("uf2"), c.content)
		if o.err != nil || o.Verified || o.State != flash.Written || o.chip.Name != c.name || !strings.Contains(o.said, "written but not verified") {
			t.Fatalf("%s: %+v", c.name, o)
		}
		if o.Started || !strings.Contains(o.said, "is still there") {
			t.Errorf("%s: a folder does not leave, and yet: %+v", c.name, o)
		}
		copied, data := must(hex.ReadFile(filepath.Join(folder, fileName), hex.ReadOptions{})), c.content.Image.Bounds()
		if copied.Family != c.family || copied.Image.Bounds() != data.Align(256) || !bytes.Equal(copied.Image.Read(data, 0), c.content.Image.Read(data, 0)) {
			t.Errorf("%s: the drive got %s for the family 0x%08X", c.name, copied.Image.Ranges(), copied.Family)
		}
	}
}

func TestRefusalsCopyNothing(t *testing.T) {
	f411 := named("stm32f411xe")
	for name, c := range map[string]struct {
		info    string
		current []byte
		board   *boards.Board
		content flash.Content
		code    string
	}{
		"an ordinary folder":            {"", nil, named("uf2"), at(0, 600), "no-port"},
		"kept bytes in a sector":        {picoInfo, nil, named("pico"), at(picoStart, 600, region.Span(picoStart+4000, 4)), "cannot-preserve"},
		"kept bytes, sectors unknown":   {tinyInfo, tiny, named("uf2"), at(0x08010000, 600, region.Span(0x08070000, 4)), "cannot-preserve"},
		"kept bytes, in a large sector": {tinyInfo, tiny, f411, at(0x08010000, 600, region.Span(0x0801F000, 4)), "cannot-preserve"},
		"over the bootloader":           {tinyInfo, tiny, f411, at(0x08000000, 600), "reserved-memory"},
		"below the drive's flash":       {featherInfo, feather, named("uf2"), at(0, 600), "outside-memory"},
		"over a SAMD's bootloader":      {tinyInfo, current(0x68ED2B88, region.Span(0, 256<<10)), named("uf2"), at(0x1F00, 600), "outside-memory"},
		"past the drive's flash":        {featherInfo, feather, named("uf2"), at(0xE9F00, 600), "image-too-large"},
		"past the board's flash":        {picoInfo, nil, named("pico"), at(picoStart+2<<20-256, 600), "image-too-large"},
		"the other Pico":                {pico2Info, nil, named("pico"), at(picoStart, 600), "wrong-chip"},
		"no Pico":                       {tinyInfo, tiny, named("pico"), at(picoStart, 600), "wrong-chip"},
		"no CURRENT.UF2":                {tinyInfo, nil, named("uf2"), at(0, 600), "unknown-drive"},
		"a short CURRENT.UF2":           {tinyInfo, tiny[:500], named("uf2"), at(0, 600), "unknown-drive"},
	} {
		folder := newFolder(t, c.info, c.current)
		o := run(t.Context(), t, newDesk(), "uf2:"+folder, c.board, c.content)
		if _, err := os.Stat(filepath.Join(folder, fileName)); !problem.Is(o.err, c.code) || err == nil {
			t.Errorf("%s: got %v, want %s and no file", name, o.err, c.code)
		}
	}
	o := run(t.Context(), t, newDesk(), "uf2:"+newFolder(t, tinyInfo, tiny), f411, at(0x08010000, 600, region.Span(0x08070000, 4)))
	if o.err != nil {
		t.Errorf("with the board's sectors known: %v", o.err)
	}
}

func TestChoosingTheDrive(t *testing.T) {
	stick, first, second := newFolder(t, "", nil), newFolder(t, picoInfo, nil), newFolder(t, picoInfo, nil)
	for _, c := range []struct {
		port, code string
		mounts     []string
	}{
		{"uf2", "no-port", []string{stick}},
		{"uf2", "several-ports", []string{first, stick, second}},
		{"uf2:", "bad-port", []string{first}},
		{"uf2,fast", "bad-port", []string{first}},
		{"UF2", "", []string{stick, second, second}},
	} {
		o := run(t.Context(), t, newDesk(c.mounts...), c.port, named("uf2"), at(picoStart, 600))
		files := must(filepath.Glob(filepath.Join(filepath.Dir(filepath.Dir(first)), "*", "*", fileName)))
		if c.code == "" && (o.err != nil || len(files) != 1 || filepath.Dir(files[0]) != second) || c.code != "" && (!problem.Is(o.err, c.code) || len(files) > 0) {
			t.Errorf("%s: got %v and %q, want %q", c.port, o.err, files, c.code)
		}
	}
	for port, want := range map[string]bool{"uf2": false, "uf2:" + stick: false, "uf2:" + first: true} {
		if present, err := Ports.Present(t.Context(), newDesk(stick), must(parseAddress(port))); present != want || err != nil {
			t.Errorf("%s is present: %v, %v", port, present, err)
		}
	}
	if ports := must(Ports.List(newDesk(stick, first))); len(ports) != 1 || ports[0] != (family.Port{Name: "uf2:" + first, Product: "Raspberry Pi RP2"}) {
		t.Errorf("listed %+v", ports)
	}
}

func TestPiecesArriveAndTheirNeighboursStay(t *testing.T) {
	for _, board := range []string{"rp2040", "rp2350"} {
		chip, old := newChip(board), conformance.Noise(2, 64<<10)
		_ = chip.Poke(region.Flash, picoStart, old)
		content := flash.Content{Image: conformance.Image(picoStart, usbrig.PicoProgram(board, conformance.Noise(1, 600)))}
		_ = content.Image.Add(picoStart+0x8100, []byte("after a gap"))
		o := run(t.Context(), t, chip, "", named(board), content)
		want := slices.Clone(old)
		for _, sector := range []uint64{0, 0x8000} {
			copy(want[sector:], content.Image.Read(region.Span(picoStart+sector, 4<<10), 0xFF))
		}
		if o.err != nil || !o.Started || o.Written != 611 || !bytes.Equal(chip.Peek(region.Flash, region.Span(picoStart, 64<<10)), want) || len(chip.Snapshot().Violations) > 0 {
			t.Errorf("%s: %+v, %q", board, o, chip.Snapshot().Violations)
		}
	}
}

func TestOnlyTheLastPartMayFail(t *testing.T) {
	for fault, want := range map[string]struct {
		code    string
		started bool
	}{
		"hasty-leave": {"", true}, "ignores-file": {"", false},
		"unplug=1": {code: "disconnected"}, "unplug=2": {code: "disconnected"}, "read-only": {code: "port-permission"},
	} {
		o := run(t.Context(), t, newChip("uf2", fault), "", named("uf2"), at(0, 40000))
		if (o.err == nil) != (want.code == "") || o.err != nil && !problem.Is(o.err, want.code) || o.Started != want.started || o.Verified {
			t.Errorf("%s: %+v", fault, o)
		}
	}
}

func TestPicoWarnings(t *testing.T) {
	if o := run(t.Context(), t, newChip("pico"), "", named("pico"), at(picoStart, 600)); o.err != nil || o.Started || !strings.Contains(o.said, "will not boot") {
		t.Errorf("%+v", o)
	}
	if o := run(t.Context(), t, newDesk(), "uf2:"+newFolder(t, picoInfo, nil), named("rp2040"), at(picoStart+2<<20, 600)); !strings.Contains(o.said, "overwrites its own start") {
		t.Errorf("%+v", o)
	}
}

func FuzzDriveFiles(f *testing.F) {
	f.Add([]byte(featherInfo), feather)
	f.Add([]byte("\uFEFFboard-id :RPI-RP2\x00"), tiny)
	f.Fuzz(func(t *testing.T, text, block []byte) {
		if about := parseInfo(text); len(about.banner)+len(about.model)+len(about.boardID) > len(text) || strings.ContainsAny(about.model, "\r\n") {
			t.Errorf("%+v", about)
		}
		if _, shown, ok := parseCurrent(block); ok && (shown.Empty() || shown.Len() > 256<<20 || shown.Align(256) != shown) {
			t.Errorf("the flash is %s", shown)
		}
	})
}
