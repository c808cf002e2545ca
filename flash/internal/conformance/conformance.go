// Package conformance is the one suite that every flash.Device has to pass,
// whatever its protocol and whatever is on the other end.
package conformance

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Opener connects to the chip under test, which has to be in its bootloader and
// is the same each time. The suite closes the device.
type Opener func(t *testing.T) flash.Device

// Run overwrites the start of the chip's flash and EEPROM. Its subtests run in turn.
func Run(t *testing.T, open Opener) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, Opener)
	}{
		{"DescribesTheChip", describesTheChip},
		{"ReadsWhatWasWritten", readsWhatWasWritten},
		{"ReplacesOldFirmware", replacesOldFirmware},
		{"KeepsPreservedBytes", keepsPreservedBytes},
		{"SkipsWhatIsUnchanged", skipsWhatIsUnchanged},
		{"WritesEEPROMOrRefuses", writesEEPROMOrRefuses},
		{"StopsWhenCancelled", stopsWhenCancelled},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open) })
	}
}

// Noise returns bytes that depend only on the seed.
func Noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// Image returns an image of one segment.
func Image(address uint64, data []byte) *hex.Image {
	image := new(hex.Image)
	_ = image.Add(address, data) // nothing can conflict
	return image
}

// programSize spans several blocks of every protocol, and ends inside a word.
const programSize = 4<<10 + 37

func identify(t *testing.T, open Opener) flash.Chip {
	t.Helper()
	device := open(t)
	defer device.Close()
	chip, err := device.Identify(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return chip
}

func mainFlash(t *testing.T, open Opener) (memory flash.Memory, start uint64) {
	t.Helper()
	memory = identify(t, open).Memories[0]
	start = memory.Start
	for _, reserved := range memory.Reserved {
		if reserved.Contains(start) {
			start = reserved.End
		}
	}
	return memory, start
}

func tryFlash(t *testing.T, open Opener, content flash.Content) (flash.Result, error) {
	t.Helper()
	fraction := 0.0
	session, err := flash.Open(t.Context(), open(t), flash.Options{StateFolder: t.TempDir(), Progress: func(event flash.Event) {
		if event.Fraction < fraction || event.Done > event.Total {
			t.Errorf("progress went from %v to %+v", fraction, event)
		}
		fraction = event.Fraction
	}})
	if err != nil {
		t.Fatal(err)
	}
	defer session.Close()
	plan, err := session.Plan(t.Context(), flash.Request{Contents: []flash.Content{content}})
	if err != nil {
		return flash.Result{}, err
	}
	result, err := session.Execute(t.Context(), plan)
	// Noise is no program, and a driver that can tell says so before and after.
	unbootable := plan.Steps[0].Memory.Screen != nil && len(plan.Warnings) > 0 && len(result.Warnings) > 0
	if err == nil && (result.Verified != plan.Steps[0].Verify || !result.Started && !unbootable || fraction != 1) {
		t.Errorf("the flash ended at %v with %+v", fraction, result)
	}
	return result, err
}

func mustFlash(t *testing.T, open Opener, image *hex.Image) flash.Result {
	t.Helper()
	result, err := tryFlash(t, open, flash.Content{Space: region.Flash, Image: image})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// expect reads through a new connection, so that no cache can answer.
func expect(t *testing.T, open Opener, memory flash.Memory, address uint64, want []byte) {
	t.Helper()
	if memory.Unreadable {
		return
	}
	device := open(t)
	defer device.Close()
	if _, err := device.Identify(t.Context()); err != nil {
		t.Fatal(err)
	}
	size := len(want)
	for _, part := range [][2]int{{0, size}, {1, 2}, {size - 1, size}, {size / 3, size - 3}} {
		counted, r := 0, region.Span(address+uint64(part[0]), uint64(part[1]-part[0]))
		got, err := device.Read(t.Context(), memory.Space, r, func(n int) { counted += n })
		if err != nil || !bytes.Equal(got, want[part[0]:part[1]]) || counted < len(got) {
			t.Fatalf("reading %s gave %d bytes, progress %d, equal %v: %v", r, len(got), counted, bytes.Equal(got, want[part[0]:part[1]]), err)
		}
	}
}

func describesTheChip(t *testing.T, open Opener) {
	device := open(t)
	defer device.Close()
	chip, err := device.Identify(t.Context())
	if err != nil || chip.Name == "" || chip.Protocol == "" || len(chip.Memories) == 0 || chip.Memories[0].Space != region.Flash {
		t.Fatalf("got %+v, %v", chip, err)
	}
	again, err := device.Identify(t.Context())
	if err != nil || again.Name != chip.Name || again.UniqueID != chip.UniqueID || len(again.Memories) != len(chip.Memories) {
		t.Errorf("identified %+v, then %+v, %v", chip, again, err)
	}
	for i, memory := range chip.Memories {
		if memory.Name == "" || memory.Empty() && memory.Unwritable == "" || memory.Erase == flash.EraseAllByWrite && !memory.WritesFromStart {
			t.Errorf("memory %d is %+v", i, memory)
		}
		if slices.ContainsFunc(chip.Memories[:i], func(m flash.Memory) bool { return m.Space == memory.Space && m.Overlaps(memory.Range) }) {
			t.Errorf("the %s overlaps another memory", memory.Name)
		}
		next := memory.Start
		for _, sector := range memory.Sectors {
			if sector.Start != next || sector.Empty() || memory.Erase <= flash.EraseByWrite && sector.Len()%max(memory.WriteSize, 1) != 0 {
				t.Fatalf("the %s has the sector %+v after 0x%X", memory.Name, sector, next)
			}
			next = sector.End
		}
		if len(memory.Sectors) > 0 && next != memory.End {
			t.Errorf("the sectors of the %s end at 0x%X", memory.Name, next)
		}
	}
}

func readsWhatWasWritten(t *testing.T, open Opener) {
	memory, start := mainFlash(t, open)
	program := Noise(1, programSize)
	if result := mustFlash(t, open, Image(start, program)); result.Bytes != programSize || result.Written < programSize {
		t.Errorf("got %+v", result)
	}
	expect(t, open, memory, start, program)
}

func replacesOldFirmware(t *testing.T, open Opener) {
	memory, start := mainFlash(t, open)
	mustFlash(t, open, Image(start, Noise(2, programSize)))
	// Constant tables of either blank value have to replace the old bytes too.
	program := slices.Concat(Noise(3, 500), bytes.Repeat([]byte{0xFF}, 1500), make([]byte, 1500), Noise(4, 9))
	mustFlash(t, open, Image(start, program))
	expect(t, open, memory, start, program)
}

func keepsPreservedBytes(t *testing.T, open Opener) {
	memory, start := mainFlash(t, open)
	old, image := Noise(5, programSize), Image(start, Noise(6, programSize))
	mustFlash(t, open, Image(start, old))
	const offset, size = 1001, 21
	calibration := region.Span(start+offset, size)
	image.Remove(calibration)
	_, err := tryFlash(t, open, flash.Content{Space: region.Flash, Image: image, Preserve: region.NewSet(calibration)})
	if memory.Unreadable != (err != nil) {
		t.Fatalf("unreadable is %v, and preserving gives %v", memory.Unreadable, err)
	}
	want := Noise(6, programSize)
	copy(want[offset:], old[offset:][:size])
	expect(t, open, memory, start, want)
}

func skipsWhatIsUnchanged(t *testing.T, open Opener) {
	memory, start := mainFlash(t, open)
	size := uint64(programSize)
	if len(memory.Sectors) > 0 {
		size = max(size, memory.Sectors[0].Len())
	}
	program := Noise(7, int(size))
	mustFlash(t, open, Image(start, program))
	if result := mustFlash(t, open, Image(start, program)); !memory.Unreadable && memory.Erase != flash.EraseAllByWrite && result.Written > 0 {
		t.Errorf("flashing the same again gave %+v", result)
	}
	program[size/2] ^= 0x10
	mustFlash(t, open, Image(start, program))
	expect(t, open, memory, start, program)
}

func writesEEPROMOrRefuses(t *testing.T, open Opener) {
	memories := identify(t, open).Memories
	index := slices.IndexFunc(memories, func(m flash.Memory) bool { return m.Space == region.EEPROM && m.Unwritable == "" })
	settings := Noise(8, 40)
	_, err := tryFlash(t, open, flash.Content{Space: region.EEPROM, Image: Image(0, settings)})
	if (index < 0) != (err != nil) {
		t.Fatalf("EEPROM is at index %d, and writing it gives %v", index, err)
	}
	if index < 0 {
		return
	}
	copy(settings[5:], "odd")
	if _, err := tryFlash(t, open, flash.Content{Space: region.EEPROM, Image: Image(5, settings[5:8])}); err != nil {
		t.Fatal(err)
	}
	expect(t, open, memories[index], 0, settings)
}

func stopsWhenCancelled(t *testing.T, open Opener) {
	device := open(t)
	defer device.Close()
	chip, err := device.Identify(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	memory := chip.Memories[0]
	err = device.Write(ctx, memory.Space, memory.Start, Noise(9, 1024), func(int) { t.Error("went on writing") })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
