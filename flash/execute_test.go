package flash_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func flashOnce(ctx context.Context, device flash.Device, options flash.Options, request flash.Request) (flash.Result, error) {
	session, err := flash.Open(ctx, device, options)
	if err != nil {
		return flash.Result{}, err
	}
	defer session.Close()
	plan, err := session.Plan(ctx, request)
	if err != nil {
		return flash.Result{}, err
	}
	return session.Execute(ctx, plan)
}

func mustFlash(t *testing.T, device *model, request flash.Request) flash.Result {
	t.Helper()
	result, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, request)
	if err != nil || len(device.breaches) > 0 {
		t.Fatalf("%v; breaches: %q", err, device.breaches)
	}
	return result
}

// pagedChip has 64 pages of 1 KiB.
func pagedChip(capabilities flash.Capabilities) flash.Chip {
	chip := unevenChip(capabilities)
	geometry := boards.Memory{Size: 64 << 10, Sectors: []boards.SectorRun{{Size: 1 << 10}}}
	chip.Memories[0].Range, chip.Memories[0].Sectors, chip.Memories[0].Erased = geometry.Range(), geometry.Layout(), 0xFF
	return chip
}

func drawSet(t *rapid.T, label string, least int) region.Set {
	return region.NewSet(rapid.SliceOfN(rapid.Custom(func(t *rapid.T) region.Range {
		return region.Span(rapid.Uint64Range(0, 0x7FF).Draw(t, "start"), rapid.Uint64Range(1, 0x280).Draw(t, "size"))
	}), least, 4).Draw(t, label)...).Intersect(set(0, 0x800))
}

func drawCapabilities(t *rapid.T) flash.Capabilities {
	capabilities := flash.Capabilities{
		Erase:     rapid.SampledFrom([]flash.EraseMode{flash.EraseBySector, flash.EraseByWrite, flash.EraseAllByWrite, flash.EraseNotNeeded}).Draw(t, "erase"),
		Erased:    rapid.SampledFrom([]byte{0xFF, 0}).Draw(t, "erased"),
		WriteSize: rapid.SampledFrom([]uint64{0, 4, 32}).Draw(t, "word"),
		BlockSize: rapid.SampledFrom([]uint64{0, 64, 1024}).Draw(t, "block"),
		WriteOnce: rapid.Bool().Draw(t, "ecc"), FastReads: rapid.Bool().Draw(t, "fast"),
		Hash:            rapid.SampledFrom([]flash.HashKind{flash.NoHash, flash.HashMD5, flash.HashCRC32MPEG2}).Draw(t, "hash"),
		UncertainLayout: rapid.Bool().Draw(t, "uncertain"),
	}
	capabilities.WritesFromStart = capabilities.Erase == flash.EraseAllByWrite || rapid.Bool().Draw(t, "from start")
	capabilities.EmptyCheck = !capabilities.WritesFromStart && capabilities.Erase <= flash.EraseByWrite && rapid.Bool().Draw(t, "empty check")
	return capabilities
}

// Whatever the chip can do, whatever it held, and wherever earlier runs died,
// each byte ends up as the plan says.
func TestChipEndsUpAsPlanned(t *testing.T) {
	t.Parallel()
	parent := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		capabilities := drawCapabilities(t)
		device := newModel(unevenChip(capabilities))
		device.chip.UniqueID = "AB"
		old := conformance.Noise(1, 0x800)
		copy(device.cells, old)
		for _, r := range drawSet(t, "blank on the chip", 0) {
			device.blank(r)
		}
		old = slices.Clone(device.cells)

		data, source, image := drawSet(t, "data", 1), slices.Clone(old), new(hex.Image)
		if capabilities.Erase == flash.EraseAllByWrite {
			data = data.Union(set(0, 1))
		}
		for _, r := range drawSet(t, "changed", 0) {
			copy(source[r.Start:], conformance.Noise(2, int(r.Len())))
		}
		for _, r := range data {
			_ = image.Add(r.Start, source[r.Start:r.End])
		}
		request := requestFor(image, drawSet(t, "preserve", 0).Subtract(data))
		request.Contents[0].Keep, request.KeepUnwritten = drawSet(t, "keep", 0), rapid.Bool().Draw(t, "keep unwritten")
		plan, err := flash.NewPlan(device.chip, request)
		if err != nil {
			t.Fatal(err)
		}
		device.kept = plan.Steps[0].Keep
		state, _ := os.MkdirTemp(parent, "")
		options := flash.Options{StateFolder: state}
		for _, device.lifetime = range rapid.SliceOfN(rapid.IntRange(1, 6), 0, 2).Draw(t, "deaths") {
			_, _ = flashOnce(t.Context(), device, options, request)
		}
		device.lifetime = 0
		if result, err := flashOnce(t.Context(), device, options, request); err != nil || !result.Verified || result.SectorsRepaired > 0 || len(device.breaches) > 0 {
			t.Fatalf("%+v, %v; breaches: %q", result, err, device.breaches)
		}

		kept := request.Contents[0].Preserve.Union(request.Contents[0].Keep)
		for address, got := range device.cells {
			want, at := old[address], region.Span(uint64(address), 1)
			if data.Covers(at) {
				want = source[address]
			} else if plan.Steps[0].Lost.Covers(at) && !kept.Covers(at) && !request.KeepUnwritten {
				want = capabilities.Erased
			}
			if got != want {
				t.Fatalf("0x%X holds %02X, want %02X; calls: %q", address, got, want, device.log)
			}
		}
		if left := backupsIn(state); len(left) > 0 {
			t.Fatalf("%q is left", left)
		}
	})
}

func TestOrderOfWork(t *testing.T) {
	t.Parallel()
	// Blank blocks inside the image are not sent, but they are verified.
	program := slices.Concat(conformance.Noise(1, 0x500), bytes.Repeat([]byte{0xFF}, 0x200), conformance.Noise(2, 0x100))
	request := requestFor(conformance.Image(0, program), nil)
	request.Rewrite = true
	for want, capabilities := range map[string]flash.Capabilities{
		"erase 0, erase 1, write 100-500, write 700-800, write 0-100, read 0-800, start": {WriteSize: 4},
		"write 400-800, write 0-400, read 0-800, start":                                  {Erase: flash.EraseByWrite},
		"erase 0, write 400-800, write 0-400, read 0-800, start":                         {Erase: flash.EraseByWrite, EmptyCheck: true},
		"write 0-800, read 0-800, start":                                                 {Erase: flash.EraseByWrite, WritesFromStart: true},
		"write 0-800, start":                                                             {Erase: flash.EraseAllByWrite, WritesFromStart: true, Unreadable: true},
	} {
		device := newModel(pagedChip(capabilities))
		if result := mustFlash(t, device, request); strings.Join(device.log, ", ") != want || result.Verified == capabilities.Unreadable {
			t.Errorf("did %q with %+v, want %q", device.log, result, want)
		}
	}
}

func TestReadingFirstCostsLittleAndSavesMuch(t *testing.T) {
	t.Parallel()
	const size = 64 << 10
	program := conformance.Noise(1, size)
	device := newModel(pagedChip(flash.Capabilities{}))
	if mustFlash(t, device, requestFor(conformance.Image(0, program), nil)); device.bytesRead > size+100 {
		t.Errorf("read %d bytes of a blank chip", device.bytesRead)
	}
	for _, pages := range [][]int{{}, {0}, {30}, {63}, {0, 1}, {7, 8, 9, 40}} {
		for _, page := range pages {
			program[page<<10+500]++
		}
		device.bytesRead = 0
		result := mustFlash(t, device, requestFor(conformance.Image(0, program), nil))
		if result.SectorsErased != len(pages) || result.SectorsSkipped != 64-len(pages) || !result.Verified || device.bytesRead > size+len(pages)<<10 {
			t.Errorf("pages %v: read %d bytes for %+v", pages, device.bytesRead, result)
		}
	}
}

func TestFirstSectorIsBlankWhileAnotherChanges(t *testing.T) {
	t.Parallel()
	program := conformance.Noise(1, 8<<10)
	device := newModel(pagedChip(flash.Capabilities{EmptyCheck: true}))
	copy(device.cells, program)
	program[5000]++
	mustFlash(t, device, requestFor(conformance.Image(0, program), nil))
	changes := slices.DeleteFunc(device.log, func(call string) bool { return strings.HasPrefix(call, "read") })
	if got := strings.Join(changes, ", "); got != "erase 0, erase 4, write 100-400, write 1000-1400, write 0-100, start" {
		t.Errorf("did %s", got)
	}
}

func TestSkippedSectorThatAnEraseHitsIsNotCalledVerified(t *testing.T) {
	t.Parallel()
	for _, page := range []int{4, 5} {
		program := conformance.Noise(1, 8<<10)
		device := newModel(pagedChip(flash.Capabilities{}))
		copy(device.cells, program)
		device.realSector = 2 << 10
		program[page<<10]++
		if result := mustFlash(t, device, requestFor(conformance.Image(0, program), nil)); !bytes.HasPrefix(device.cells, program) || result.SectorsRepaired == 0 {
			t.Errorf("page %d: the chip is wrong after %+v", page, result)
		}
	}
}

func TestDeviceThatTurnsOutUnreadable(t *testing.T) {
	t.Parallel()
	device := newModel(pagedChip(flash.Capabilities{}))
	device.readErr = fmt.Errorf("upload is off: %w", flash.ErrUnreadable)
	if result := mustFlash(t, device, requestFor(imageOver(set(0, 9)), nil)); result.Verified || result.State != flash.Written || len(result.Warnings) != 1 {
		t.Errorf("got %+v", result)
	}
	device.log = nil
	_, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0, 9)), set(9, 10)))
	if !problem.Is(err, "cannot-preserve") || slices.Contains(device.log, "erase 0") {
		t.Errorf("got %v after %q", err, device.log)
	}
}

func TestUnerasableBitsAreCheckedFirst(t *testing.T) {
	t.Parallel()
	for present, allowed := range map[byte]bool{0xFF: true, 0xA5: true, 0xE7: true, 0x5A: false} {
		device := newModel(pagedChip(flash.Capabilities{Erase: flash.EraseByWrite, Unerasable: region.Span(0x400, 0x400)}))
		device.cells[0x400] = present
		_, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0, 0x401)), nil))
		if problem.Is(err, "already-programmed") == allowed || (device.cells[0] == 0xA5) != allowed {
			t.Errorf("over %02X: got %v", present, err)
		}
	}
}

func TestInterruptionSaysWhatStateTheChipIsIn(t *testing.T) {
	t.Parallel()
	for phase, want := range map[flash.Phase]struct {
		state flash.State
		says  string
	}{
		flash.Comparing: {flash.Untouched, "nothing on the chip was changed"},
		flash.Writing:   {flash.Incomplete, "has to be flashed again"},
		flash.Verifying: {flash.Written, "not verified"},
		flash.Starting:  {flash.Verified, "needs a reset"},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		options := flash.Options{StateFolder: t.TempDir(), Progress: func(event flash.Event) {
			if event.Phase == phase {
				cancel()
			}
		}}
		result, err := flashOnce(ctx, connectSim(t, "sim", "bluepill"), options, requestFor(imageOver(set(0x08000000, 0x08001000)), nil))
		if result.State != want.state || problem.From(err).Status() != problem.StatusInterrupted || !strings.Contains(err.Error(), want.says) {
			t.Errorf("%s: got %s, %v", phase, result.State, err)
		}
		cancel()
	}
}

func TestIdleSessionKeepsTheBootloaderAwake(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		device := newModel(pagedChip(flash.Capabilities{}))
		device.chip.IdleLimit = time.Second
		session, err := flash.Open(t.Context(), device, flash.Options{})
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Second)
		if err := session.Start(t.Context()); err != nil {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Second)
		if err := session.Close(); err != nil || len(device.log) < 20 || device.log[len(device.log)-1] != "start" {
			t.Errorf("did %q, %v", device.log, err)
		}
	})
}

func TestCompareWritesNothing(t *testing.T) {
	t.Parallel()
	const start = 0x08000000
	connection := connectSim(t, "sim,read-glitch=3", "bluepill")
	program := conformance.Noise(1, 2000)
	if err := connection.Sim.Poke(region.Flash, start, program); err != nil {
		t.Fatal(err)
	}
	session, err := flash.Open(t.Context(), connection, flash.Options{StateFolder: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer session.Close()
	if differences, err := session.Compare(t.Context(), flash.Content{Space: region.Flash, Image: conformance.Image(start, program)}); err != nil || len(differences) > 0 {
		t.Errorf("an error on the wire gave %v, %v", differences, err)
	}
	program[1999]++
	differences, err := session.Compare(t.Context(), flash.Content{Space: region.Flash, Image: conformance.Image(start, program)})
	if err != nil || len(differences) != 1 || !slices.Equal(differences[0].Ranges, set(start+1999, start+2000)) || differences[0].Found[0] != program[1999]-1 {
		t.Errorf("got %v, %v", differences, err)
	}
	if stats := connection.Sim.Stats(); stats.BytesWritten+stats.SectorsErased > 0 {
		t.Errorf("got %+v", stats)
	}
}
