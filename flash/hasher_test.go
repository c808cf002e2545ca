package flash_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const mib = 1 << 20

// hashingChip has 2 MiB in sectors of 4 KiB.
func hashingChip(capabilities flash.Capabilities) *model {
	chip := pagedChip(capabilities)
	geometry := boards.Memory{Size: 2 * mib, Sectors: []boards.SectorRun{{Size: 4 << 10}}}
	chip.Memories[0].Range, chip.Memories[0].Sectors = geometry.Range(), geometry.Layout()
	return newModel(chip)
}

func openModel(t *testing.T, device flash.Device) *flash.Session {
	t.Helper()
	session, err := flash.Open(t.Context(), device, flash.Options{StateFolder: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func TestHashesFindTheChangesInOnePass(t *testing.T) {
	t.Parallel()
	program := conformance.Noise(1, mib)
	device := hashingChip(flash.Capabilities{Hash: flash.HashMD5, Erase: flash.EraseByWrite})
	run := func(name string, sectors, mostQuestions, mostBytes int) {
		device.questions, device.bytesHashed = 0, 0
		result := mustFlash(t, device, requestFor(conformance.Image(0, program), nil))
		t.Logf("%s: %d questions, %d KiB", name, device.questions, device.bytesHashed>>10)
		if result.SectorsErased != sectors || !result.Verified || !bytes.HasPrefix(device.cells, program) ||
			device.bytesRead > 0 || device.questions > mostQuestions || device.bytesHashed > mostBytes || device.bytesHashed < mib {
			t.Errorf("%s: read %d and hashed %d bytes in %d questions for %+v", name, device.bytesRead, device.bytesHashed, device.questions, result)
		}
	}
	run("blank", 256, 36, mib+80<<10)
	run("unchanged", 0, 20, mib)
	for _, sectors := range [][]int{{0}, {1}, {20}, {100}, {131}, {255}, {0, 255}, {7, 8, 9, 40}} {
		for _, sector := range sectors {
			program[sector<<12+500]++
		}
		run(fmt.Sprint(sectors), len(sectors), 18+9*len(sectors), mib+len(sectors)*136<<10)
	}
}

func TestUnreadableMemoryIsVerifiedByItsHash(t *testing.T) {
	t.Parallel()
	device := hashingChip(flash.Capabilities{Hash: flash.HashMD5, Unreadable: true})
	device.chip.IdleLimit = time.Hour // which puts a wrapper around the device
	request := requestFor(imageOver(set(0, 0x3000)), nil)
	if first, second := mustFlash(t, device, request), mustFlash(t, device, request); !first.Verified || !second.Verified || second.Written > 0 {
		t.Errorf("got %+v, then %+v", first, second)
	}
	device.cells[0x1234]++
	differences, err := openModel(t, device).Compare(t.Context(), request.Contents...)
	if err != nil || fmt.Sprint(differences) != "[the flash differs in up to 4 KiB, by the device's hash of 0x00001000..0x00002000]" {
		t.Errorf("got %v, %v", differences, err)
	}
}

func TestCompareReadsOnlyWhereTheHashIsWrong(t *testing.T) {
	t.Parallel()
	program := conformance.Noise(1, mib)
	device := hashingChip(flash.Capabilities{Hash: flash.HashMD5})
	copy(device.cells, program)
	device.cells[70000]++
	content := flash.Content{Space: region.Flash, Image: conformance.Image(0, program)}
	differences, err := openModel(t, device).Compare(t.Context(), content)
	if err != nil || len(differences) != 1 || !slices.Equal(differences[0].Ranges, set(70000, 70001)) || differences[0].Approximate || device.bytesRead != 4<<10 {
		t.Fatalf("got %v, %v after reading %d bytes", differences, err, device.bytesRead)
	}
	copy(device.cells, conformance.Noise(2, mib))
	differences, err = openModel(t, device).Compare(t.Context(), content)
	if err != nil || !differences[0].Approximate || len(differences[0].Found) == 0 || device.bytesRead > 12<<10 {
		t.Errorf("got %v, %v after reading %d bytes", differences, err, device.bytesRead)
	}
}

func TestHashShowsHarmNextDoor(t *testing.T) {
	t.Parallel()
	program := conformance.Noise(1, 64<<10)
	device := hashingChip(flash.Capabilities{Hash: flash.HashMD5, Unreadable: true})
	copy(device.cells, program)
	device.realSector = 8 << 10
	program[4<<12]++
	if result := mustFlash(t, device, requestFor(conformance.Image(0, program), nil)); !bytes.HasPrefix(device.cells, program) || result.SectorsRepaired == 0 {
		t.Errorf("the chip is wrong after %+v", result)
	}
}

func TestDeviceThatTurnsOutToHaveNoHash(t *testing.T) {
	t.Parallel()
	for _, unreadable := range []bool{false, true} {
		device := hashingChip(flash.Capabilities{Hash: flash.HashCRC32MPEG2, Unreadable: unreadable})
		device.hashErr = fmt.Errorf("qCRC: %w", flash.ErrNoHash)
		if result := mustFlash(t, device, requestFor(imageOver(set(0, 0x3000)), nil)); result.Verified == unreadable || device.questions != 1 {
			t.Errorf("unreadable %v: %d questions for %+v", unreadable, device.questions, result)
		}
	}
	device := hashingChip(flash.Capabilities{Hash: flash.HashMD5})
	result, err := flashOnce(t.Context(), struct{ flash.Device }{device}, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0, 9)), nil))
	if err != nil || !result.Verified || device.bytesRead == 0 {
		t.Errorf("a device that is no Hasher gave %+v, %v", result, err)
	}
}

// A server whose hash fails may well answer reads with zeros.
func TestFailedHashIsNotMadeUpForByReading(t *testing.T) {
	t.Parallel()
	device := hashingChip(flash.Capabilities{Hash: flash.HashCRC32MPEG2, FastReads: true})
	device.hashErr = errors.New("E01")
	_, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0, 9)), set(16, 20)))
	if !problem.Is(err, "device-error") || len(device.log) > 0 {
		t.Errorf("got %v after %q", err, device.log)
	}
}

func TestHashConfirmsWhatIsRead(t *testing.T) {
	t.Parallel()
	for wrongReads, code := range map[int]string{2: "", 100: "unstable-read"} {
		for _, fast := range []bool{false, true} {
			device := hashingChip(flash.Capabilities{Hash: flash.HashCRC32MPEG2, FastReads: fast})
			copy(device.cells[16:], "mine")
			left := wrongReads
			device.garble = func(data []byte) {
				if left--; left >= 0 {
					clear(data)
				}
			}
			_, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0, 9)), set(16, 20)))
			if (err != nil || code != "") && !problem.Is(err, code) || string(device.cells[16:20]) != "mine" {
				t.Errorf("%d wrong reads: got %v and %q", wrongReads, err, device.cells[16:20])
			}
			left, device.bytesRead = wrongReads, 0
			dump, err := openModel(t, device).Dump(t.Context(), region.Flash, set(0, mib))
			if (err != nil || code != "") && !problem.Is(err, code) || err == nil && !bytes.Equal(dump.Read(region.Span(0, mib), 0), device.cells[:mib]) {
				t.Errorf("%d wrong reads: the dump is wrong: %v", wrongReads, err)
			}
			if !fast && device.bytesRead > 20<<10 {
				t.Errorf("read %d bytes of a chip that is nearly blank", device.bytesRead)
			}
		}
	}
}

// Two builds that each end in their own CRC have the same CRC as a whole.
func TestStoredCRCDoesNotHideAChange(t *testing.T) {
	t.Parallel()
	if got := gdbCRC([]byte("123456789")); got != 0x0376E6E7 {
		t.Fatalf("the model's CRC is %08X", got)
	}
	for name, test := range map[string]struct {
		block  region.Range
		invert uint32
		size   int
	}{
		"a small program":          {region.Span(0, 1001), 0, 1005},
		"a program before others":  {region.Span(0, 100<<10-4), 0, 120 << 10},
		"a record amid other data": {region.Span(0x2110, 60), 0, 20 << 10},
		"an inverted CRC":          {region.Span(0x2110, 60), 0xFFFFFFFF, 20 << 10},
	} {
		build := func(version byte) []byte {
			program := conformance.Noise(1, test.size)
			program[test.block.End-10] = version
			binary.BigEndian.PutUint32(program[test.block.End:], gdbCRC(program[test.block.Start:test.block.End])^test.invert)
			return program
		}
		device := hashingChip(flash.Capabilities{Hash: flash.HashCRC32MPEG2})
		if copy(device.cells, build(1)); gdbCRC(build(1)) != gdbCRC(build(2)) {
			t.Fatalf("%s: the builds differ in their CRC", name)
		}
		request := requestFor(conformance.Image(0, build(2)), nil)
		if differences, err := openModel(t, device).Compare(t.Context(), request.Contents...); err != nil || !strings.Contains(fmt.Sprint(differences), "expected 02") {
			t.Errorf("%s: comparing gave %v, %v", name, differences, err)
		}
		if result := mustFlash(t, device, request); !bytes.HasPrefix(device.cells, build(2)) || result.SectorsErased != 1 {
			t.Errorf("%s: got %+v", name, result)
		}
	}
}
