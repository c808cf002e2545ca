package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// workbench is a folder with the example project, in which real fwpkg processes run.
type workbench struct {
	*testing.T
	folder string
}

func newWorkbench(t *testing.T) workbench {
	testenv.Linux(t)
	t.Parallel()
	w := workbench{t, filepath.Join(t.TempDir(), "blinky")}
	copyTestdata(t, "blinky", w.folder)
	return w
}

func (w workbench) command(args ...string) *exec.Cmd {
	command := exec.CommandContext(w.Context(), "fwpkg", args...)
	command.Dir, command.Env = w.folder, append(os.Environ(), testenv.Isolated(filepath.Join(w.folder, ".home"))...)
	return command
}

func (w workbench) exits(status int, says string, args ...string) {
	w.Helper()
	command := w.command(args...)
	if output, _ := command.CombinedOutput(); command.ProcessState.ExitCode() != status || !strings.Contains(string(output), says) {
		w.Fatalf("fwpkg %q: %v, want %d and %q:\n%s", args, command.ProcessState, status, says, output)
	}
}

func (w workbench) start(command *exec.Cmd) *exec.Cmd {
	w.Helper()
	if err := command.Start(); err != nil {
		w.Fatal(err)
	}
	w.Cleanup(func() { _ = command.Wait() }) // the test's context has ended it
	return command
}

// serve starts fwpkg sim on chip.sim, and returns its port.
func (w workbench) serve(args ...string) (port string, server *exec.Cmd) {
	w.Helper()
	server = w.command(append([]string{"sim", "--board", "stm32f103xb", "--state", "chip.sim", "--json"}, args...)...)
	output, _ := server.StdoutPipe()
	w.start(server)
	var served struct{ Port string }
	if err := json.NewDecoder(bufio.NewReader(output)).Decode(&served); err != nil {
		w.Fatal(err)
	}
	return served.Port, server
}

const calibration = "CALIBRATION"

func (w workbench) calibrate() {
	w.Helper()
	if err := os.WriteFile(filepath.Join(w.folder, "calibration.bin"), []byte(calibration), 0o644); err != nil {
		w.Fatal(err)
	}
	w.exits(0, "verified", "flash", "calibration.bin@0x0800FE00", "--board", "stm32f103xb", "--port", "sim:chip.sim")
}

func (w workbench) chipHolds(text string) bool {
	state, err := os.ReadFile(filepath.Join(w.folder, "chip.sim"))
	if err != nil {
		w.Fatal(err)
	}
	return bytes.Contains(state, []byte(text))
}

func (w workbench) awaitErase() {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); w.chipHolds(calibration); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatal("the calibration's sector was never erased")
		}
	}
}

func TestCalibrationAndSerialSurviveAKillAfterTheErase(t *testing.T) {
	w := newWorkbench(t)
	w.calibrate()
	w.exits(0, "verified", "flash", "--port", "sim:chip.sim", "--unit", "serial=SN000042")
	if !w.chipHolds(calibration) {
		t.Fatal("an ordinary flash lost the calibration")
	}

	victim := w.start(w.command("flash", "--variant", "release", "--rewrite", "--port", "sim:chip.sim,pause"))
	w.awaitErase()
	if err := victim.Process.Kill(); err != nil || victim.Wait() == nil || w.chipHolds("SN000042") {
		t.Fatalf("the kill did not come between erasing and writing: %v", err)
	}

	w.exits(0, "restoring", "flash", "--variant", "release", "--port", "sim:chip.sim")
	if !w.chipHolds(calibration) || !w.chipHolds("SN000042") {
		t.Error("the second run did not restore the calibration and the serial number")
	}
	w.exits(0, "", "verify", "--variant", "release", "--port", "sim:chip.sim")
}

func TestFlashThroughAPseudoTerminal(t *testing.T) {
	w := newWorkbench(t)
	port, server := w.serve("--link", "ttySIM", "--fault", "noise", "--fault", "lost-ack=2")
	w.exits(0, "no DTR or RTS", "flash", "--port", port)
	w.exits(0, "", "verify", "--port", "ttySIM")
	if err := server.Process.Signal(os.Interrupt); err != nil || server.Wait() != nil {
		t.Errorf("Ctrl-C ended the simulator with %v, %v", server.ProcessState, err)
	}
	if _, err := os.Lstat(filepath.Join(w.folder, "ttySIM")); err == nil {
		t.Error("the link is still there")
	}
	w.exits(0, "", "verify", "--port", "sim:chip.sim")
}

func TestUnpluggedCableExitsThree(t *testing.T) {
	w := newWorkbench(t)
	port, _ := w.serve("--fault", "unplug=2")
	w.exits(3, "was disconnected; the chip is left incomplete", "flash", "--port", port)
}

func TestSecondFlashIsRefusedAndCtrlCSaysWhatIsLeft(t *testing.T) {
	w := newWorkbench(t)
	w.calibrate()
	var said strings.Builder
	first := w.command("flash", "--rewrite", "--port", "sim:chip.sim,pause")
	first.Stderr = &said
	w.start(first)
	w.awaitErase()
	w.exits(3, "in use by another fwpkg", "flash", "--port", "sim:chip.sim")

	_ = first.Process.Signal(os.Interrupt)
	if _ = first.Wait(); first.ProcessState.ExitCode() != 130 || !strings.Contains(said.String(), "has to be flashed again, which restores its kept bytes") {
		t.Errorf("%v:\n%s", first.ProcessState, &said)
	}
}
