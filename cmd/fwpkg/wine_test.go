package main

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv/winerig"
)

// onWindows runs the Windows build in the workbench.
func (w workbench) onWindows(status int, says string, args ...string) {
	w.Helper()
	if output := (winerig.Windows{Folder: w.folder}).Run(w, status, args...); !strings.Contains(output, says) {
		w.Fatalf("fwpkg.exe %q does not say %q:\n%s", args, says, output)
	}
}

func (w workbench) read(name string) []byte {
	w.Helper()
	content, err := os.ReadFile(filepath.Join(w.folder, name))
	if err != nil {
		w.Fatal(err)
	}
	return content
}

func (w workbench) write(name string, content []byte) {
	w.Helper()
	if err := os.WriteFile(filepath.Join(w.folder, name), content, 0o644); err != nil {
		w.Fatal(err)
	}
}

func TestWineStampsToTheSameDigest(t *testing.T) {
	w := newWorkbench(t)
	here, err := w.command("stamp", "-o", "linux", "--json").Output()
	digest := regexp.MustCompile(`"digest": "[0-9a-f]{64}"`).Find(here)
	if err != nil || digest == nil {
		t.Fatalf("%v:\n%s", err, here)
	}
	w.onWindows(0, string(digest), "stamp", "-o", "windows", "--json")
	w.exits(0, "verified", "verify", "windows/blinky/1.4.0/debug")

	w.write("device.json", bytes.Replace(w.read("fwpkg.json"), []byte(`"blinky"`), []byte(`"con"`), 1))
	w.onWindows(2, "give the package another id", "stamp", "device.json")
	if _, err := os.Stat(filepath.Join(w.folder, "dist")); err == nil {
		t.Error("the refused package left a folder behind")
	}
	w.onWindows(0, "con.fwpkg", "bundle", "device.json", "-o", "my-con.fwpkg")
	w.exits(0, "cannot name a folder on every system", "stamp", "device.json")
}

func TestWineFlashesOverACOMPort(t *testing.T) {
	w := newWorkbench(t)
	w.calibrate()
	port, server := w.serve()
	said := winerig.Windows{Folder: w.folder, COM1: port}.Run(t, 0, "flash", "--port", "com1", "--unit", "serial=SN000042", "--trace", "com.trace")
	if !strings.Contains(said, "on COM1: 8 KiB verified") || !bytes.Contains(w.read("com.trace"), []byte(`> open "COM1" 115200 8E1`)) {
		t.Errorf("the flash, or its trace, does not name the port:\n%s", said)
	}
	if err := server.Process.Signal(os.Interrupt); err != nil || server.Wait() != nil {
		t.Fatalf("the simulator ended with %v, %v", server.ProcessState, err)
	}
	w.exits(0, "verified", "verify", "--port", "sim:chip.sim", "--unit", "serial=SN000042")
	if !w.chipHolds(calibration) {
		t.Error("the calibration was lost")
	}
}

func TestWineRunsAStationsCommands(t *testing.T) {
	w := newWorkbench(t)
	station := func(status int, says string, args ...string) {
		w.Helper()
		w.onWindows(status, says, append([]string{"station", "--once", "--port", "sim", "--ledger", "line.db"}, args...)...)
	}
	station(0, "verified, tested", "--provision", `echo {"serial": "P7"}`, "--test", `echo %FWPKG_UNIT_SERIAL% "a b"> seen.txt`)
	if seen := string(w.read("seen.txt")); seen != "P7 \"a b\"\r\n" {
		t.Errorf("the test saw %q", seen)
	}
	w.write("my test.bat", []byte("@echo no pulse 1>&2\r\n@exit /b 3\r\n"))
	station(1, "--test ended with exit status 3: no pulse", "--serial", "SN{n}", "--test", `"my test.bat"`)
	station(1, "--test was not done after 1s", "--serial", "SN{n}", "--test", "for /l %i in (1,0,2) do @rem", "--command-timeout", "1s")
	w.exits(0, "P7", "units", "--ledger", "line.db")
}
