package flash_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func connectSim(t *testing.T, port, name string) *connect.Connection {
	t.Helper()
	board, err := boards.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	connection, err := connect.Open(t.Context(), port, board, connect.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return connection
}

func backupsIn(state string) []string {
	files, _ := filepath.Glob(filepath.Join(state, "backups", "*", "*"))
	return files
}

const calibrationAt = 0x300

// fixture is one port, on which chips with calibration in their first page come and go.
type fixture struct {
	*testing.T
	options flash.Options
	request flash.Request
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	return &fixture{t, flash.Options{StateFolder: t.TempDir(), Port: "/dev/ttyUSB0"}, requestFor(imageOver(set(0, 0x200)), set(calibrationAt, calibrationAt+4))}
}

func calibrated(uniqueID, calibration string) *model {
	device := newModel(pagedChip(flash.Capabilities{}))
	device.chip.UniqueID = uniqueID
	copy(device.cells[calibrationAt:], calibration)
	return device
}

func (f *fixture) killAfterErase(device *model) {
	f.Helper()
	device.lifetime = 1
	_, err := flashOnce(f.Context(), device, f.options, f.request)
	if err == nil || !strings.Contains(err.Error(), "restores its kept bytes from "+f.options.StateFolder) || device.cells[calibrationAt] != 0xFF {
		f.Fatalf("got %v", err)
	}
}

// expect flashes, and checks the error's code, the calibration and the number of backups left.
func (f *fixture) expect(device *model, choice flash.BackupChoice, code, calibration string, backups int) {
	f.Helper()
	options := f.options
	options.Backup = choice
	_, err := flashOnce(f.Context(), device, options, f.request)
	got := string(bytes.TrimRight(device.cells[calibrationAt:][:4], "\xff"))
	if left := backupsIn(options.StateFolder); (err != nil || code != "") && !problem.Is(err, code) || got != calibration || len(left) != backups {
		f.Fatalf("got %v, %q and %q; want %q, %q and %d", err, got, left, code, calibration, backups)
	}
}

func TestBackupReturnsOnlyToItsOwnChip(t *testing.T) {
	f, first := newFixture(t), calibrated("01", "mine")
	f.killAfterErase(first)
	f.expect(calibrated("02", ""), "", "", "", 1)
	f.expect(calibrated("03", "hers"), "", "", "hers", 1)
	f.killAfterErase(first)
	f.options.Port = "/dev/ttyUSB1"
	f.expect(first, "", "", "mine", 0)
}

func TestBackupIsRestoredWhateverIsFlashedNext(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "mine")
	f.killAfterErase(device)
	copy(device.cells[0x380:], "stay")
	f.request = requestFor(imageOver(set(0x4000, 0x4001)), nil)
	if f.expect(device, "", "", "mine", 0); string(device.cells[0x380:][:4]) != "stay" {
		t.Error("restoring lost other bytes of the sector")
	}
}

func TestReadSeesThroughABackupButDumpDoesNot(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "mine")
	f.killAfterErase(device)
	session, err := flash.Open(t.Context(), device, f.options)
	if err != nil {
		t.Fatal(err)
	}
	r := region.Span(calibrationAt-1, 4)
	if got, err := session.Read(t.Context(), region.Flash, r); err != nil || string(got) != "\xffmin" {
		t.Errorf("read %q, %v", got, err)
	}
	if got, err := session.Dump(t.Context(), region.Flash, region.NewSet(r)); err != nil || string(got.Read(r, 0)) != "\xff\xff\xff\xff" {
		t.Errorf("dumped %v, %v", got, err)
	}
}

func TestDebrisOfAPowerCutDoesNotHideTheBackup(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "mine")
	f.killAfterErase(device)
	copy(device.cells[calibrationAt:], "\x00\x13")
	f.expect(device, "", "", "mine", 0)
}

func TestBackupDoesNotReplaceLaterCalibration(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "old")
	f.killAfterErase(device)
	copy(device.cells, "flashed by another tool")
	copy(device.cells[calibrationAt:], "new")
	f.expect(device, "", "backup-in-doubt", "new", 1)
	f.expect(device, flash.DiscardBackup, "", "new", 0)
}

func TestChipWithoutAUniqueIDIsNeverGuessed(t *testing.T) {
	f, first, second := newFixture(t), calibrated("", "mine"), calibrated("", "hers")
	f.killAfterErase(first)
	f.expect(calibrated("", ""), "", "backup-in-doubt", "", 1)
	f.expect(calibrated("", "else"), "", "", "else", 1)
	f.expect(first, "", "backup-in-doubt", "", 1)
	f.expect(first, flash.RestoreBackup, "", "mine", 0)

	f.request = requestFor(imageOver(set(0, 0x100)), f.request.Contents[0].Preserve)
	f.killAfterErase(first)
	f.killAfterErase(second)
	f.expect(first, flash.RestoreBackup, "backup-in-doubt", "", 2)
}

func TestRepeatedBytesOfAKeptRangeAreBackedUp(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "SN42")
	serial := f.request.Contents[0].Preserve
	f.request = requestFor(imageOver(set(0, 0x200)), nil)
	f.request.Contents[0].Keep = serial
	unfilled := f.request.Contents[0].Image.Clone()
	_ = f.request.Contents[0].Image.Add(calibrationAt, []byte("SN42"))
	f.killAfterErase(device)
	f.request.Contents[0].Image = unfilled
	f.expect(device, "", "", "SN42", 0)
}

func TestNothingIsErasedWithoutTheBackup(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "mine")
	f.options.StateFolder = filepath.Join(f.options.StateFolder, "file")
	if err := os.WriteFile(f.options.StateFolder, nil, 0o644); err != nil {
		t.Fatal(err)
	}
	if f.expect(device, "", "backup-failed", "mine", 0); slices.Contains(device.log, "erase 0") {
		t.Errorf("did %q", device.log)
	}
}

func TestDamagedBackupIsRefused(t *testing.T) {
	f, device := newFixture(t), calibrated("01", "mine")
	f.killAfterErase(device)
	if err := os.Truncate(backupsIn(f.options.StateFolder)[0], 15); err != nil {
		t.Fatal(err)
	}
	f.expect(device, "", "backup-damaged", "", 1)
	f.expect(device, flash.DiscardBackup, "", "", 0)
}

func TestErrorOnTheWireDoesNotReachKeptBytes(t *testing.T) {
	t.Parallel()
	calibration := region.Span(0x08000300, 4)
	for n := 1; n <= 5; n++ {
		connection := connectSim(t, fmt.Sprint("sim,read-glitch=", n), "bluepill")
		if err := connection.Sim.Poke(region.Flash, calibration.Start, []byte("mine")); err != nil {
			t.Fatal(err)
		}
		_, err := flashOnce(t.Context(), connection, flash.Options{StateFolder: t.TempDir()}, requestFor(imageOver(set(0x08000000, 0x08000010)), region.NewSet(calibration)))
		if got := connection.Sim.Peek(region.Flash, calibration); err != nil || string(got) != "mine" {
			t.Errorf("read %d: got %q, %v", n, got, err)
		}
	}
}
