package esp_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
)

var rigChips = []espimage.Chip{espimage.ESP32, espimage.ESP32C3, espimage.ESP32S3}

// rig is a folder in which fwpkg runs against the model of a real ROM.
type rig struct {
	t                      *testing.T
	program, fwpkg, folder string
	chip                   espimage.Chip
	// old is what the flash holds as each command starts, and image what is in table.bin and app.bin.
	old   []byte
	image *hex.Image
}

func newRig(t *testing.T, chip espimage.Chip, appSize int) *rig {
	t.Helper()
	testenv.Linux(t)
	testenv.Tool(t, "python3")
	r := &rig{t: t, program: testenv.Shared(t, esprig.Program), fwpkg: testenv.Binary(t), folder: t.TempDir(), chip: chip, old: esprig.Firmware(99, 2*mib)}
	r.setApp(esprig.Image(chip, 0, 399, esprig.Firmware(1, appSize-80)))
	return r
}

func (r *rig) setApp(app []byte) {
	table := esprig.Table(esprig.UsualPartitions()...)
	r.image = imageOf(map[uint64][]byte{espimage.TableOffset: table, appAt: app})
	r.write("table.bin", table)
	r.write("app.bin", app)
}

func (r *rig) write(name string, data []byte) {
	check(r.t, os.WriteFile(filepath.Join(r.folder, name), data, 0o644))
}

func (r *rig) read(name string) []byte {
	data, err := os.ReadFile(filepath.Join(r.folder, name))
	check(r.t, err)
	return data
}

const both = "table.bin@0x8000 app.bin@0x10000"

// run gives the rig its options, and fwpkg its arguments.
func (r *rig) run(options, arguments string) esprig.Report {
	r.t.Helper()
	r.write("old.bin", r.old)
	command := exec.CommandContext(r.t.Context(), r.program, slices.Concat(
		[]string{"--chip", r.chip.String(), "--flash-size", "2M", "--preload", "old.bin", "--dump", "flash.bin"}, strings.Fields(options),
		[]string{"--", r.fwpkg}, strings.Fields(arguments), []string{"--board", "esp", "--port", "{port}"})...)
	command.Dir, command.Env = r.folder, append(os.Environ(), testenv.Isolated(r.folder)...)
	output, _ := command.CombinedOutput() // the report has the exit status
	report, err := esprig.Parse(string(output))
	check(r.t, err)
	return report
}

func (r *rig) expect(report esprig.Report, exit int, text string, want []byte) {
	r.t.Helper()
	if report.Exit != exit || !strings.Contains(report.Output, text) || len(report.Violations) > 0 || report.FlashLocked {
		r.t.Errorf("wanted the status %d and %q, and got %+v", exit, text, report)
	}
	if got := r.read("flash.bin"); !bytes.Equal(got, want) {
		r.t.Errorf("the flash is wrong from 0x%X", firstDifference(got, want))
	}
}

func onEachRigChip(t *testing.T, test func(*testing.T, espimage.Chip)) {
	t.Helper()
	for _, chip := range rigChips {
		t.Run(chip.String(), func(t *testing.T) {
			t.Parallel()
			test(t, chip)
		})
	}
}

func TestRigTakesATableAndAnApplication(t *testing.T) {
	onEachRigChip(t, func(t *testing.T, chip espimage.Chip) {
		r := newRig(t, chip, mib)
		report := r.run("--no-pacing", "flash --baud 921600 "+both)
		r.expect(report, 0, " verified in ", after(r.old, r.image))
		// The first ESP32 has no way out of its loader but a pin.
		if started := chip != espimage.ESP32; (report.State == "app") != started || strings.Contains(report.Output, "was not started") == started {
			t.Errorf("got %+v", report)
		}

		r.old = r.read("flash.bin")
		r.expect(r.run("--no-pacing", "verify app.bin@0x10000"), 0, "verified", r.old)
		r.old[appAt+mib/2]++ // on the chip, since a file with one byte changed is refused as damaged
		r.expect(r.run("--no-pacing", "verify app.bin@0x10000"), 1, "first at 0x00090000", r.old)
		report = r.run("--no-pacing", "flash --baud 921600 "+both)
		if r.expect(report, 0, " verified in ", after(r.old, r.image)); report.SectorsErased != 1 {
			t.Errorf("got %+v", report)
		}
	})
}

// In real time, the rig also notices bytes that come while the ROM is busy.
func TestRigIsNotOverrun(t *testing.T) {
	r := newRig(t, espimage.ESP32, 72*kib)
	r.expect(r.run("", "flash "+both), 0, " verified in ", after(r.old, r.image))
}

func TestRigIsIdentifiedAndRead(t *testing.T) {
	onEachRigChip(t, func(t *testing.T, chip espimage.Chip) {
		r := newRig(t, chip, 4*kib)
		revision := map[espimage.Chip]string{espimage.ESP32: "v3.0", espimage.ESP32C3: "v0.3", espimage.ESP32S3: "v0.0"}[chip]
		report := r.run("--no-pacing", "identify")
		for _, text := range []string{chip.String() + " on ", "240AC4123456", "chip revision " + revision, "2 MiB at 0x00000000"} {
			r.expect(report, 0, text, r.old)
		}
		r.expect(r.run("--no-pacing --fault corrupt-read=5", "read -o nvs.bin --range 0x9001+5000"), 0, "nvs.bin", r.old)
		if !bytes.Equal(r.read("nvs.bin"), r.old[0x9001:][:5000]) {
			t.Error("other bytes were read")
		}
	})
}

func TestRigFaults(t *testing.T) {
	type left int
	const (
		flashed left = iota
		untouched
		// incomplete chips are as they were outside the image's sectors.
		incomplete
	)
	onEachRigChip(t, func(t *testing.T, chip espimage.Chip) {
		for _, test := range []struct {
			fault, more string
			exit        int
			text        string
			left        left
		}{
			{"noise", "", 0, " verified in ", flashed},
			{"lost-reply=40", "", 0, " verified in ", flashed},
			{"corrupt=2", "", 0, " verified in ", flashed},
			{"corrupt=40", "", 0, " verified in ", flashed},
			{"crystal-drift", "", 0, " verified in ", flashed},
			{"max-baud", "", 0, "so it runs at 230400", flashed},
			{"flaky-baud", "", 0, "so it runs at 230400", flashed},
			{"secure-download", "", 0, "not verified", flashed},
			{"secure-boot", "", 0, " verified in ", flashed},
			{"secure-boot", "table.bin@0x1000", 1, "has secure boot on", untouched},
			{"encrypted", "", 1, "is encrypted", untouched},
			{"wrong-boot-mode", "", 3, "BOOT button", untouched},
			{"write-protected", "", 1, "write-protected", untouched},
			{"unplug", "", 3, "was disconnected", incomplete},
			{"bitflip", "", 1, "first at 0x00010100", incomplete},
			{"bad-cell", "", 1, "worn out", incomplete},
		} {
			if test.fault == map[bool]string{true: "secure-download", false: "crystal-drift"}[chip == espimage.ESP32] {
				continue // this chip cannot have it
			}
			t.Run(test.fault, func(t *testing.T) {
				r := newRig(t, chip, 96*kib)
				report := r.run("--no-pacing --fault "+test.fault, "flash "+both+" "+test.more)
				want := after(r.old, r.image)
				switch test.left {
				case untouched:
					want = r.old
				case incomplete:
					got := r.read("flash.bin")
					copy(want[0x8000:0x9000], got[0x8000:])
					copy(want[appAt:][:96*kib], got[appAt:])
				}
				if test.fault == "flaky-baud" {
					report.Violations = nil // a request that has lost a byte may look like any other
				}
				r.expect(report, test.exit, test.text, want)
			})
		}
	})
}
