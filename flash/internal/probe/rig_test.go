package probe_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/swdrig"
)

// Where the example has its per-unit field and its preserved region.
const (
	serialAt      = 0xFC00
	calibrationAt = 0xFE00
)

// rig is a copy of the example, in which fwpkg runs against the real OpenOCD.
type rig struct {
	t                      *testing.T
	program, fwpkg, folder string
	// ownServer says that fwpkg starts OpenOCD, and not the rig.
	ownServer bool
	// old is what the flash holds as each command starts.
	old []byte
}

func newRig(t *testing.T, ownServer bool) *rig {
	t.Helper()
	testenv.Linux(t)
	testenv.Tool(t, "openocd")
	r := &rig{t: t, program: testenv.Shared(t, swdrig.Program), ownServer: ownServer, folder: t.TempDir(), old: conformance.Noise(1, 64*kib)}
	if exec.Command("/usr/bin/python3", "-c", "import unicorn").Run() != nil {
		testenv.Missing(t, "python3-unicorn")
	}
	r.fwpkg = testenv.Binary(t)
	check(t, os.CopyFS(r.folder, os.DirFS(testenv.Repository(t, "testdata/blinky"))))
	return r
}

func onBothPorts(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	for _, scheme := range []string{"gdb", "openocd"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, newRig(t, scheme == "openocd"))
		})
	}
}

func (r *rig) write(name string, data []byte) {
	path := filepath.Join(r.folder, name)
	check(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(r.t, os.WriteFile(path, data, 0o644))
}

func (r *rig) read(name string) []byte {
	data, err := os.ReadFile(filepath.Join(r.folder, name))
	check(r.t, err)
	return data
}

// run gives the rig its options, and fwpkg its arguments, in which PORT is the port.
func (r *rig) run(options, arguments string) swdrig.Report {
	r.t.Helper()
	r.write("old.bin", r.old)
	port := "gdb:{gdb}"
	if r.ownServer {
		port, options = "openocd:{adapter}", options+" --adapter-only"
	}
	command := exec.CommandContext(r.t.Context(), r.program, slices.Concat(
		strings.Fields("--preload old.bin --dump flash.bin "+options), []string{"--", r.fwpkg}, strings.Fields(strings.ReplaceAll(arguments, "PORT", port)))...)
	command.Dir, command.Env = r.folder, append(os.Environ(), testenv.Isolated(r.folder)...)
	output, _ := command.CombinedOutput() // the report has the exit status
	report, err := swdrig.Parse(string(output))
	check(r.t, err)
	return report
}

func (r *rig) expect(report swdrig.Report, exit int, texts ...string) {
	r.t.Helper()
	missing := slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(report.Output, text) })
	if report.Exit != exit || missing || len(report.Violations) > 0 || report.ServerExit != nil {
		r.t.Fatalf("wanted the status %d and %q, and got %+v", exit, texts, report)
	}
}

func (r *rig) expectUntouched(report swdrig.Report, exit int, texts ...string) {
	r.t.Helper()
	r.expect(report, exit, texts...)
	if len(report.Erased) > 0 || report.MassErases > 0 || !bytes.Equal(r.read("flash.bin"), r.old) {
		r.t.Errorf("the flash was changed: %+v", report)
	}
}

func (r *rig) expectExampleRunning(report swdrig.Report, serial string) {
	r.t.Helper()
	r.expect(report, 0)
	if report.Core != "running" || !strings.Contains(report.UART, "serial "+serial) || !strings.Contains(report.UART, "CRC ok") {
		r.t.Errorf("the program does not run: %+v", report)
	}
	if got := r.read("flash.bin"); !bytes.Equal(got[calibrationAt:], r.old[calibrationAt:]) || !bytes.Equal(got[9*kib:serialAt], r.old[9*kib:serialAt]) {
		r.t.Error("the calibration, or a page that the example does not touch, is lost")
	}
}

func TestRigRunsTheExample(t *testing.T) {
	onBothPorts(t, func(t *testing.T, r *rig) {
		report := r.run("", "flash --port PORT --unit serial=SN7")
		r.expect(report, 0, " verified in ")
		r.expectExampleRunning(report, "SN7")

		r.old = r.read("flash.bin")
		r.expectUntouched(r.run("", "identify --port PORT"), 0,
			"blinky@1.4.0", "SN7", "0x410", strings.ToUpper(report.UniqueID), "OpenOCD 0.1", "64 KiB at 0x08000000")
		r.expectUntouched(r.run("", "read --board stm32 -o part.bin --range 0x08001001+20001 --port "+r.portWithTarget()), 0)
		if !bytes.Equal(r.read("part.bin"), r.old[0x1001:][:20001]) {
			t.Error("other bytes were read")
		}
	})
}

func TestRigProgramsOnePageForOneByte(t *testing.T) {
	onBothPorts(t, func(t *testing.T, r *rig) {
		app := slices.Clone(r.old[:20*kib])
		app[5*kib+77]++
		r.write("app.bin", app)
		for board, port := range map[string]string{"bluepill": "PORT", "probe": r.portWithTarget()} {
			report := r.run("", "flash app.bin@0x08000000 --no-start --board "+board+" --port "+port)
			r.expect(report, 0, " verified in ")
			if !slices.Equal(report.Erased, []int{5}) || report.Programmed != kib || !bytes.Equal(r.read("flash.bin"), slices.Concat(app, r.old[len(app):])) {
				t.Errorf("board %s: %+v", board, report)
			}
		}
	})
}

// portWithTarget is for a board that has no stock target.
func (r *rig) portWithTarget() string {
	if r.ownServer {
		return "PORT,target/stm32f1x.cfg"
	}
	return "PORT"
}

// The board probe has whole sectors written, as on every other server.
func TestRigRunsTheExampleByTheMapAlone(t *testing.T) {
	r := newRig(t, false)
	report := r.run("", "flash --board probe --port PORT --unit serial=SN8")
	r.expectExampleRunning(report, "SN8")
}

func TestRigReportsAFlippedBit(t *testing.T) {
	onBothPorts(t, func(t *testing.T, r *rig) {
		report := r.run("--fault bitflip", "flash --port PORT --unit serial=SN7")
		if r.expect(report, 1, "verification failed", "first at 0x08000100"); report.UART != "" {
			t.Errorf("the program was started: %+v", report)
		}
	})
}

func TestRigRestoresTheCalibrationAfterAnUnplugging(t *testing.T) {
	onBothPorts(t, func(t *testing.T, r *rig) {
		r.expect(r.run("--fault unplug=3000", "flash --port PORT --unit serial=SN7"), 3, "no longer answers", "left incomplete")
		before := r.old
		if r.old = r.read("flash.bin"); bytes.Equal(r.old[calibrationAt:], before[calibrationAt:]) {
			t.Fatal("the calibration was never at risk")
		}
		report := r.run("", "flash --port PORT --unit serial=SN7")
		r.old = before
		r.expect(report, 0, "restoring 512 B")
		r.expectExampleRunning(report, "SN7")
	})
}

func TestRigUnlocksOnlyOnRequest(t *testing.T) {
	onBothPorts(t, func(_ *testing.T, r *rig) {
		const protected = "--fault read-protected"
		r.expectUntouched(r.run(protected, "flash --port PORT"), 1, "read-protected", "--unlock")
		r.expectUntouched(r.run(protected, "read -o all.bin --board probe --port "+r.portWithTarget()), 1, "read-protected")
		report := r.run(protected, "flash --port PORT --unlock --unit serial=SN9")
		r.old = bytes.Repeat([]byte{0xFF}, len(r.old))
		r.expectExampleRunning(report, "SN9")
	})
}

func TestRigRefusesTheWrongBoard(t *testing.T) {
	onBothPorts(t, func(_ *testing.T, r *rig) {
		r.expectUntouched(r.run("", "flash --board stm32f103xe --port PORT"), 1, "wrong chip", "0x410 (stm32f103xb)")
		r.expectUntouched(r.run("", "flash --board stm32g071xb --port "+r.portWithTarget()), 1, "wrong chip")
		r.expectUntouched(r.run("", "flash --board stm32f407xg --port PORT"), 1, "wrong chip")
		r.write("app.bin", r.old[:kib])
		r.expectUntouched(r.run("", "flash app.bin@0 --board nrf52840 --port "+r.portWithTarget()), 1, "wrong chip")
		// The board has 128 KiB, but this chip has not, and OpenOCD would acknowledge the write.
		r.expectUntouched(r.run("", "flash app.bin@0x08010000 --port PORT --board stm32f103xb"), 1, "outside the flash")
	})
}

func TestRigReportsWriteProtection(t *testing.T) {
	r := newRig(t, true)
	report := r.run("--fault write-protected", "flash --port PORT")
	report.Violations = nil // the rig counts the attempt as one
	r.expectUntouched(report, 3, "erasing 0x08000000", "may be protected")
}

func TestRigStationGivesASlotItsProbe(t *testing.T) {
	r := newRig(t, true)
	report := r.run("", "station --once --slot A=PORT,serial=0671FF --serial SN{n:04} --ledger line.db")
	r.expect(report, 0, "PASS")
	r.expectExampleRunning(report, "SN0001")
}

func TestRigExplainsWhyOpenOCDEnded(t *testing.T) {
	r := newRig(t, true)
	r.write("new.json", []byte(`{"inherits": "bluepill", "probe": {"openocd_target": "stm32z9x"}}`))
	r.expectUntouched(r.run("--fault unplug=0", "flash --port PORT"), 3, "finds no probe or no chip", "all ones")
	r.expectUntouched(r.run("", "flash --port PORT,nonesuch.cfg"), 2, "stopped at its scripts", "nonesuch.cfg")
	r.expectUntouched(r.run("", "flash --port PORT --board probe"), 2, "neither the scripts nor the board")
	r.expectUntouched(r.run("", "flash --port PORT --board new.json"), 2, "stock target", "target/stm32z9x.cfg")
}

// OpenOCD itself would prefer these files to its own.
func TestRigRunsNoScriptThatLiesInTheProject(t *testing.T) {
	r := newRig(t, true)
	for _, name := range []string{"target/stm32f1x.cfg", "target/swj-dp.tcl", "target/mine.cfg", "mem_helper.tcl", "openocd.cfg"} {
		r.write(name, []byte("error {the project's script ran}\n"))
	}
	r.write("mine.json", []byte(`{"inherits": "bluepill", "probe": {"openocd_target": "mine"}}`))
	r.expectUntouched(r.run("", "identify --port PORT"), 0, "0x410")
	r.expectUntouched(r.run("", "identify --port PORT --board mine.json"), 2, "Can't find target/mine.cfg")
	r.expectUntouched(r.run("", "identify --port PORT,target/mine.cfg"), 2, "the project's script ran")
}

func TestRigsOpenOCDListensNowhereAndIsEnded(t *testing.T) {
	r := newRig(t, true)
	r.write("ports.cfg", []byte("log_output openocd.log; echo \"process [pid].\"; gdb_port 0; tcl_port 0; telnet_port 0\n"))
	r.expectUntouched(r.run("", "identify --port PORT,ports.cfg"), 0, "0x410")
	log := r.read("openocd.log")
	process := regexp.MustCompile(`process (\d+)\.`).FindSubmatch(log)
	if process == nil || !bytes.Contains(log, []byte("on pipe")) || bytes.Contains(log, []byte("Listening")) {
		t.Fatalf("OpenOCD's log is:\n%s", log)
	}
	if _, err := os.Stat("/proc/" + string(process[1])); err == nil {
		t.Error("OpenOCD is still running")
	}
}
