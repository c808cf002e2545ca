package flash_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// set makes a set from pairs of start and end.
func set(bounds ...uint64) region.Set {
	var ranges []region.Range
	for pair := range slices.Chunk(bounds, 2) {
		ranges = append(ranges, region.Range{Start: pair[0], End: pair[1]})
	}
	return region.NewSet(ranges...)
}

func imageOver(ranges region.Set) *hex.Image {
	image := new(hex.Image)
	for _, r := range ranges {
		_ = image.Add(r.Start, bytes.Repeat([]byte{0xA5}, int(r.Len())))
	}
	return image
}

// unevenChip has sectors that end at 100, 200, 400 and 800, in hexadecimal.
func unevenChip(capabilities flash.Capabilities) flash.Chip {
	geometry := boards.Memory{Size: 0x800, Sectors: []boards.SectorRun{{Count: 2, Size: 0x100}, {Count: 1, Size: 0x200}, {Size: 0x400}}}
	return flash.Chip{Name: "chip", Memories: []flash.Memory{{
		Name: flash.MainFlash, Space: region.Flash, Range: geometry.Range(), Sectors: geometry.Layout(), Capabilities: capabilities,
	}}}
}

func requestFor(image *hex.Image, preserve region.Set) flash.Request {
	return flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: image, Preserve: preserve}}}
}

func TestPlan(t *testing.T) {
	t.Parallel()
	mega := flash.Capabilities{Erase: flash.EraseByWrite, WritesFromStart: true}
	for name, test := range map[string]struct {
		capabilities   flash.Capabilities
		data, preserve region.Set
		keepUnwritten  bool
		sectors        []int
		keep, lost     region.Set
	}{
		"exactly one sector":   {data: set(0, 0x100), sectors: []int{0}},
		"one byte spills over": {data: set(0, 0x101), sectors: []int{0, 1}, lost: set(0x101, 0x200)},
		"the last byte":        {data: set(0x7FF, 0x800), sectors: []int{3}, lost: set(0x400, 0x7FF)},
		"a sector between is left alone": {
			data: set(0, 0x100, 0x200, 0x400), preserve: set(0x180, 0x190), sectors: []int{0, 2},
		},
		"preserved bytes across a boundary": {
			data: set(0, 0x10), preserve: set(0xF0, 0x110), sectors: []int{0}, keep: set(0xF0, 0x100), lost: set(0x10, 0xF0),
		},
		"keep unwritten": {data: set(0x110, 0x120), keepUnwritten: true, sectors: []int{1}, keep: set(0x100, 0x110, 0x120, 0x200)},
		"from the start reads back what lies below": {
			capabilities: mega, data: set(0x200, 0x300), sectors: []int{0, 1, 2}, keep: set(0, 0x200), lost: set(0x300, 0x400),
		},
		"what cannot be erased is kept": {
			capabilities: flash.Capabilities{Unerasable: region.Span(0x80, 0x80)}, data: set(0, 0x10),
			sectors: []int{0}, keep: set(0x80, 0x100), lost: set(0x10, 0x80),
		},
		"a stream risks everything": {
			capabilities: flash.Capabilities{Erase: flash.EraseAllByWrite, WritesFromStart: true}, data: set(0, 0x10), preserve: set(0x700, 0x710),
			sectors: []int{0, 1, 2, 3}, keep: set(0x700, 0x710), lost: set(0x10, 0x700, 0x710, 0x800),
		},
		"words in place are padded with what is there": {
			capabilities: flash.Capabilities{Erase: flash.EraseNotNeeded, WriteSize: 4}, data: set(5, 9), sectors: []int{0}, keep: set(4, 5, 9, 12),
		},
	} {
		request := requestFor(imageOver(test.data), test.preserve)
		request.KeepUnwritten = test.keepUnwritten
		plan, err := flash.NewPlan(unevenChip(test.capabilities), request)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		step := plan.Steps[0]
		var numbers []int
		for _, sector := range step.Sectors {
			numbers = append(numbers, sector.Number)
		}
		if !slices.Equal(numbers, test.sectors) || !slices.Equal(step.Keep, test.keep) || !slices.Equal(step.Lost, test.lost) {
			t.Errorf("%s: rewrites %v, keeps %s, loses %s", name, numbers, step.Keep, step.Lost)
		}
	}
}

func TestUnlockingPromisesToKeepNothing(t *testing.T) {
	t.Parallel()
	chip, request := unevenChip(flash.Capabilities{}), requestFor(imageOver(set(0, 0x10)), set(0x20, 0x30))
	chip.Protected, request.Unlock = true, true
	if plan, err := flash.NewPlan(chip, request); err != nil || !plan.Unlock || len(plan.Steps[0].Keep) > 0 || len(plan.Warnings) != 1 {
		t.Errorf("got %+v, %v", plan, err)
	}
}

func TestPlanRefuses(t *testing.T) {
	t.Parallel()
	stream := func(m *flash.Memory) { m.Erase, m.WritesFromStart, m.SizeUnknown = flash.EraseAllByWrite, true, true }
	reserve := func(m *flash.Memory) {
		m.Reserved = []region.Region{{Name: "the bootloader", Range: region.Span(0x700, 0x100)}}
	}
	for _, test := range []struct {
		code, says     string
		change         func(*flash.Memory)
		data, preserve region.Set
	}{
		{code: "nothing-to-flash"},
		{code: "image-too-large", says: "1 B past the 2 KiB", data: set(0, 0x801)},
		{code: "outside-memory", says: "0x20000000", data: set(0, 1, 0x20000000, 0x20000004)},
		{code: "data-in-preserved", says: "0x0000000F", data: set(0, 0x10), preserve: set(0xF, 0x20)},
		{code: "reserved-memory", says: "over the bootloader", change: reserve, data: set(0x6FF, 0x701)},
		{code: "reserved-memory", says: "would erase part", change: reserve, data: set(0x400, 0x401)},
		{code: "guarded-memory", change: func(m *flash.Memory) { m.Guarded = true }, data: set(0, 1)},
		{code: "not-writable", says: "because", change: func(m *flash.Memory) { m.Unwritable = "because" }, data: set(0, 1)},
		{code: "no-such-memory", change: func(m *flash.Memory) { m.Space = region.EEPROM }, data: set(0, 1)},
		{code: "cannot-preserve", change: func(m *flash.Memory) { m.Unreadable = true }, data: set(0, 1), preserve: set(1, 2)},
		{code: "wrong-start", change: stream, data: set(0x100, 0x200)},
		{code: "wrong-start", change: stream, data: set(0x100, 0x200), preserve: set(0, 0x100)},
	} {
		chip := unevenChip(flash.Capabilities{})
		if test.change != nil {
			test.change(&chip.Memories[0])
		}
		if _, err := flash.NewPlan(chip, requestFor(imageOver(test.data), test.preserve)); !problem.Is(err, test.code) || !strings.Contains(err.Error(), test.says) {
			t.Errorf("got %v, want %s with %q", err, test.code, test.says)
		}
	}
}
