package flash_test

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// However wrong the layout is, and wherever runs die, success means that the image
// and all kept bytes are there, and failure that the kept bytes are there or on disk.
func TestWrongLayoutNeverLosesKeptBytes(t *testing.T) {
	t.Parallel()
	parent := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		const size = 16 << 10
		device := newModel(pagedChip(flash.Capabilities{
			UncertainLayout: true, WriteSize: 8, WriteOnce: rapid.Bool().Draw(t, "ecc"), FastReads: rapid.Bool().Draw(t, "fast"),
			Hash: rapid.SampledFrom([]flash.HashKind{flash.NoHash, flash.HashMD5}).Draw(t, "hash"), EmptyCheck: rapid.Bool().Draw(t, "empty check"),
		}))
		device.chip.UniqueID = "AB"
		device.realSector = rapid.SampledFrom([]uint64{2 << 10, 4 << 10}).Draw(t, "real sector")
		device.byNumber = rapid.SampledFrom([]uint64{0, 0, 512, 2 << 10}).Draw(t, "by number")
		old := conformance.Noise(1, size)
		copy(device.cells, old)
		anywhere := rapid.Custom(func(t *rapid.T) region.Range {
			return region.Span(rapid.Uint64Range(0, size-1).Draw(t, "start"), rapid.Uint64Range(1, 6000).Draw(t, "size")).Intersect(region.Span(0, size))
		})
		data, source := anywhere.Draw(t, "data"), slices.Clone(old)
		changed := anywhere.Draw(t, "changed")
		copy(source[changed.Start:], conformance.Noise(2, int(changed.Len())))
		kept := region.NewSet(rapid.SliceOfN(anywhere, 1, 3).Draw(t, "kept")...).Subtract(region.Set{data})
		request := requestFor(conformance.Image(data.Start, source[data.Start:data.End]), kept)

		state, _ := os.MkdirTemp(parent, "")
		options := flash.Options{StateFolder: state, Backup: flash.RestoreBackup}
		for _, device.lifetime = range rapid.SliceOfN(rapid.IntRange(1, 8), 0, 2).Draw(t, "deaths") {
			_, _ = flashOnce(t.Context(), device, options, request)
		}
		device.lifetime = 0
		result, err := flashOnce(t.Context(), device, options, request)
		if err == nil && (!result.Verified || !bytes.Equal(device.cells[data.Start:data.End], source[data.Start:data.End]) || len(backupsIn(state)) > 0) {
			t.Fatalf("the image is not there after %+v", result)
		}
		if err != nil && (device.byNumber == 0 || !problem.Is(err, "verify-failed")) {
			t.Fatalf("%v; calls: %q", err, device.log)
		}
		saved := conformance.Image(0, device.cells)
		for _, path := range backupsIn(state) {
			file, err := hex.ReadFile(path, hex.ReadOptions{})
			if err != nil {
				t.Fatal(err)
			}
			for _, segment := range file.Image.Segments() {
				_ = saved.Write(segment.Address, segment.Data)
			}
		}
		for _, r := range kept {
			if !bytes.Equal(saved.Read(r, 0), old[r.Start:r.End]) {
				t.Fatalf("%s is lost after %v; calls: %q", r, err, device.log)
			}
		}
	})
}

// misnumbered has pages twice as large as it says, and calibration where erasing its second lands.
func misnumbered(uniqueID string) (*model, flash.Request) {
	device := newModel(pagedChip(flash.Capabilities{UncertainLayout: true, WriteOnce: true}))
	device.chip.UniqueID, device.byNumber = uniqueID, 2<<10
	copy(device.cells[0xC00:], "mine")
	return device, requestFor(imageOver(set(0, 0x800)), set(0xC00, 0xC04))
}

func changesOf(device *model) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(device.log), func(call string) bool { return strings.HasPrefix(call, "read") }), ", ")
}

func TestLostBytesAreBackBeforeTheProgramIsValid(t *testing.T) {
	t.Parallel()
	for _, noVerify := range []bool{false, true} {
		device, request := misnumbered("")
		request.NoVerify = noVerify
		result := mustFlash(t, device, request)
		if got := changesOf(device); got != "erase 0, erase 1, write C00-D00, write 100-800, write 0-100, start" || string(device.cells[0xC00:][:4]) != "mine" {
			t.Errorf("did %s", got)
		}
		if result.Kept != 4 || len(result.Warnings) != 1 || !strings.Contains(result.Warnings[0], "0x00000C00..0x00000C04, which were written back") {
			t.Errorf("got %+v", result)
		}
	}
}

func TestKeepUnwrittenWatchesTheWholeChip(t *testing.T) {
	t.Parallel()
	device, request := misnumbered("")
	request.Contents[0].Preserve, request.KeepUnwritten, device.kept = nil, true, set(0x800, 64<<10)
	if mustFlash(t, device, request); string(device.cells[0xC00:][:4]) != "mine" {
		t.Errorf("did %s", changesOf(device))
	}
}

func TestWatchedBytesSurviveAKill(t *testing.T) {
	t.Parallel()
	for name, next := range map[string]*hex.Image{"the same": imageOver(set(0, 0x800)), "what is there": conformance.Image(0x4000, []byte{0xFF})} {
		device, request := misnumbered("01")
		options := flash.Options{StateFolder: t.TempDir()}
		device.lifetime = 2
		if _, err := flashOnce(t.Context(), device, options, request); err == nil || device.cells[0xC00] != 0xFF {
			t.Fatalf("got %v", err)
		}
		_, err := flashOnce(t.Context(), device, options, requestFor(next, nil))
		if err != nil || string(device.cells[0xC00:][:4]) != "mine" || len(backupsIn(options.StateFolder))+len(device.breaches) > 0 {
			t.Errorf("%s: %v after %s; breaches: %q", name, err, changesOf(device), device.breaches)
		}
	}
}

func TestDistantSkippedSectorIsLookedAtAgain(t *testing.T) {
	t.Parallel()
	device, _ := misnumbered("")
	device.chip.Memories[0].WriteOnce = false
	program := conformance.Noise(1, 16<<10)
	copy(device.cells, program)
	device.blank(region.Span(5<<10, 1<<10)) // so that it takes its write, while the erase lands on pages 10 and 11
	if result := mustFlash(t, device, requestFor(conformance.Image(0, program), nil)); !bytes.HasPrefix(device.cells, program) || result.SectorsSkipped > 0 {
		t.Errorf("the chip is wrong after %+v", result)
	}
}

func TestECCWordsThatAnEraseMissedAreNotWritten(t *testing.T) {
	t.Parallel()
	device, _ := misnumbered("")
	program := conformance.Noise(1, 16<<10)
	copy(device.cells, program)
	program[5<<10+900]++
	if mustFlash(t, device, requestFor(conformance.Image(0, program), nil)); !bytes.HasPrefix(device.cells, program) {
		t.Errorf("did %s", changesOf(device))
	}

	// No erase of this image's sectors reaches them, so its calibration must be left as it is.
	device, _ = misnumbered("")
	_, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0xD00, 0xE00)), set(0xC00, 0xC04)))
	if !problem.Is(err, "verify-failed") || changesOf(device) != "erase 3" || !strings.Contains(problem.From(err).Hint(), "bank option") {
		t.Errorf("got %v after %s", err, changesOf(device))
	}
}

func TestEraseThatReachesIntoAnotherMemory(t *testing.T) {
	t.Parallel()
	for name, request := range map[string]flash.Request{
		"kept bytes below":  requestFor(imageOver(set(0x400, 0x500)), set(0x300, 0x304)),
		"kept bytes above":  requestFor(imageOver(set(0, 0x100)), set(0x700, 0x704)),
		"an earlier memory": requestFor(imageOver(set(0, 0x100, 0x400, 0x500)), nil),
	} {
		device := newModel(pagedChip(flash.Capabilities{UncertainLayout: true}))
		lower, upper := device.chip.Memories[0], device.chip.Memories[0]
		lower.End, lower.Sectors, upper.Start, upper.Sectors = 0x400, lower.Sectors[:1], 0x400, upper.Sectors[1:]
		device.chip.Memories, device.realSector = []flash.Memory{lower, upper}, 2<<10
		want := request.Contents[0].Image.Clone()
		for _, r := range request.Contents[0].Preserve {
			copy(device.cells[r.Start:], "mine")
			_ = want.Add(r.Start, []byte("mine"))
		}
		// Two images in one real sector destroy each other for ever, which has to be said.
		result, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, request)
		right := len(want.Conflicts(conformance.Image(0, device.cells))) == 0
		if result.Verified != right || right == problem.Is(err, "verify-failed") || right == (name == "an earlier memory") {
			t.Errorf("%s: right %v, %+v, %v", name, right, result, err)
		}
	}
}

func TestWhatCannotBeWatchedIsSaid(t *testing.T) {
	t.Parallel()
	device, request := misnumbered("")
	device.chip.Memories[0].Unreadable = true
	if plan, err := flash.NewPlan(device.chip, request); err != nil || !strings.Contains(plan.Warnings[0], "0x00000C00..0x00000C04 cannot be backed up") {
		t.Errorf("got %+v, %v", plan, err)
	}
}
