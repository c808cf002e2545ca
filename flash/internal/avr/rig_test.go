package avr_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/avrrig"
)

// rigParts has the rig's options for each board. The rig has no ATmega168 or
// 1280, so their bootloaders run on the next larger chip, whose registers are the same.
var rigParts = map[string][]string{
	"uno":       {"--part", "m328p"},
	"nano-old":  {"--part", "m328p-old"},
	"mega2560":  {"--part", "m2560"},
	"atmega168": {"--part", "m328p-old", "--bootloader", arduinoCore + "bootloaders/atmega/ATmegaBOOT_168_diecimila.hex"},
	"mega1280":  {"--part", "m2560", "--bootloader", arduinoCore + "bootloaders/atmega/ATmegaBOOT_168_atmega1280.hex"},
}

const (
	// A rig that is starved of this many seconds lets the loader's time run out
	// before its replies get through, which no host can help.
	starved     = 0.5
	rigAttempts = 5
)

// rig is a folder in which commands run against a real bootloader. The chip
// starts out as old.bin and old.eep, and ends up in flash.bin and eeprom.bin.
// One rig can use most of a core, so the short tests do not run in parallel.
type rig struct {
	t                      *testing.T
	program, board, folder string
}

func newRig(t *testing.T, board string, oldFlash []byte) *rig {
	t.Helper()
	testenv.Linux(t)
	testenv.Tool(t, "cc")
	for path, name := range map[string]string{"/usr/include/simavr": "libsimavr-dev", arduinoCore: "arduino-core-avr"} {
		if _, err := os.Stat(path); err != nil {
			testenv.Missing(t, name)
		}
	}
	r := &rig{t: t, program: testenv.Shared(t, avrrig.Program), board: board, folder: t.TempDir()}
	r.write("old.bin", oldFlash)
	r.write("old.eep", noise(98, 1024))
	return r
}

func (r *rig) write(name string, data []byte) {
	check(r.t, os.WriteFile(filepath.Join(r.folder, name), data, 0o644))
}

func (r *rig) read(name string) []byte {
	data, err := os.ReadFile(filepath.Join(r.folder, name))
	check(r.t, err)
	return data
}

func (r *rig) command(arguments ...string) *exec.Cmd {
	// The rig has to keep up with real time. Without the right to, nice only complains.
	command := exec.CommandContext(r.t.Context(), "nice", slices.Concat([]string{
		"-n", "-15", r.program,
		"--preload", "old.bin", "--preload-eeprom", "old.eep", "--dump", "flash.bin", "--dump-eeprom", "eeprom.bin",
	}, rigParts[r.board], arguments)...)
	command.Dir = r.folder
	command.Env = slices.Concat(os.Environ(), testenv.Isolated(r.folder), []string{"XDG_CACHE_HOME=" + testenv.Repository(r.t, "bin")})
	return command
}

// flash runs the real command, and lets the chip run on into printed.txt.
func (r *rig) flash(status int, arguments ...string) avrrig.Report {
	r.t.Helper()
	for attempt := 1; ; attempt++ {
		var stdout, stderr bytes.Buffer
		command := r.command(slices.Concat([]string{
			"--app-output", "printed.txt", "--", testenv.Binary(r.t), "flash", "--board", r.board, "--port", "{port}",
		}, arguments)...)
		command.Stdout, command.Stderr = &stdout, &stderr
		_ = command.Run() // the report has the exit status
		report, err := avrrig.Parse(stderr.String())
		check(r.t, err)
		if report.Exit == problem.StatusFailed && report.LateSeconds > starved && attempt < rigAttempts {
			r.t.Logf("the rig ran %.1f s late, so this is tried again:\n%s", report.LateSeconds, report.Stderr)
			check(r.t, os.RemoveAll(filepath.Join(r.folder, "state")))
			continue
		}
		if report.Exit != status || strings.Contains(stdout.String(), " verified in ") != (status == 0) ||
			report.UnerasedWrites != 0 || report.BootSectionAttempts != 0 {
			r.t.Fatalf("want exit status %d and no harm, got\n%s%s", status, &stdout, &stderr)
		}
		return report
	}
}

// wantPrinted looks at the end, since a reset on the way may let the old program speak.
func (r *rig) wantPrinted(text string) {
	r.t.Helper()
	if printed := string(r.read("printed.txt")); !strings.HasSuffix(printed, text) {
		r.t.Errorf("the chip printed %q, want %q", printed, text)
	}
}

// settings is "abc" at 0x101 of the EEPROM, as avr-gcc places it.
const settings = ":02000004008179\n:03010100616263D5\n:00000001FF\n"

// oldFirmware is safe to run, and has no blank page.
func oldFirmware(size int) []byte {
	code := printer("old")
	return append(code, noise(99, size-len(code))...)
}

func TestRealBootloadersTakeAProgramThatRuns(t *testing.T) {
	for board := range rigParts {
		t.Run(board, func(t *testing.T) {
			old := oldFirmware(2048)
			r := newRig(t, board, old)
			program := slices.Concat(jump(1024), blank(1020), printer("hello from "+board))
			r.write("app.bin", program)
			want, arguments := noise(98, 1024), []string{"app.bin@0"}
			if board != "uno" {
				r.write("settings.hex", []byte(settings))
				copy(want[0x101:], "abc")
				arguments = append(arguments, "settings.hex")
			}
			r.flash(0, arguments...)
			r.wantPrinted("hello from " + board)
			wantBytes(t, "the flash", r.read("flash.bin")[:len(program)], program)
			wantBytes(t, "the flash beyond the program", r.read("flash.bin")[1536:2048], old[1536:])
			wantBytes(t, "the EEPROM", r.read("eeprom.bin")[:1024], want)
		})
	}
}

// This takes half a minute: the loader has to be sent every page below the code,
// and then send it back.
func TestRealMegaRunsAProgramBeyond128KiB(t *testing.T) {
	t.Parallel()
	const far = 0x20100
	r := newRig(t, "mega2560", oldFirmware(far+512))
	program := slices.Concat(jump(far), noise(1, far-4), printer("far away"))
	r.write("app.bin", program)
	r.flash(0, "app.bin@0")
	r.wantPrinted("far away")
	wantBytes(t, "the flash", r.read("flash.bin")[:len(program)], program)
}

// The bytes that are kept are read across the line, at which this loader wraps a read round.
func TestRealMega1280KeepsDataAcross64KiB(t *testing.T) {
	old := oldFirmware(0x10200)
	r := newRig(t, "mega1280", old)
	r.write("patch.bin", []byte("patch"))
	r.flash(0, "patch.bin@0xFF10", "patch.bin@0x100F0", "--keep-unwritten")
	copy(old[0xFF10:], "patch")
	copy(old[0x100F0:], "patch")
	wantBytes(t, "the flash", r.read("flash.bin")[:len(old)], old)
}

func TestRealOptibootIsNeverSentEEPROMData(t *testing.T) {
	r := newRig(t, "uno", oldFirmware(256))
	r.write("app.bin", printer("new"))
	r.write("settings.hex", []byte(settings))
	report := r.flash(problem.StatusRefused, "app.bin@0", "settings.hex")
	if report.PagesErased != 0 || report.PagesWritten != 0 || !strings.Contains(report.Stderr, "Optiboot 4.4 takes EEPROM requests") {
		t.Errorf("got %+v", report)
	}
	r.wantPrinted("old")
}
