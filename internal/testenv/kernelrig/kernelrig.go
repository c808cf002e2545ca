// Package kernelrig runs fwpkg under Debian's kernel and udev in QEMU, with
// emulated USB devices. Booting is slow, so one script holds many steps.
package kernelrig

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// timeout, in seconds, is for a machine that is many times slower than an idle one.
const timeout = "540"

// prelude gives a script its means:
//
//	step NAME COMMAND…   runs a command, and keeps its outcome for Run.Step
//	as GROUP COMMAND…    runs a command without privileges, in one group
//	finish PID FILE      waits for a background command, and prints the file with its output
//	await COMMAND…       repeats a command until it succeeds, and ends the script if it never does
//	tty SOCKET           prints the serial port in a socket
//
// The file rig.log has a line for each transfer so far.
const prelude = `
cp "$1" /dev/shm/fwpkg # from the host's disk, each start would take seconds
export PATH="/dev/shm:$PATH" FWPKG_STATE=/rig/state FWPKG_CACHE=/rig/cache
step() { name=$1; shift; "$@" >"$name.output" 2>&1; echo $? >"$name.status"; }
as() { group=$1; shift; FWPKG_STATE=/rig/home setpriv --reuid=nobody --regid=nogroup --groups="$group" "$@"; }
finish() { wait "$1"; status=$?; cat "$2"; return $status; }
await() { for try in $(seq 600); do "$@" 2>/dev/null && return; sleep 0.1; done; echo "in vain: $*"; exit 1; }
tty() { echo "/dev/$(ls "/sys/bus/usb/devices/1-$1:1.0/tty")"; }
`

// Run is what one boot left behind.
type Run struct {
	folder string
	// Devices has the end state of each socket's board, in the order of the sockets.
	Devices         []Device `json:"devices"`
	FirstViolations []string `json:"first_violations"`
}

// Device is the state in which one board was left.
type Device struct {
	// Booted says that a DFU device has started its program.
	Booted bool `json:"booted"`
	// Touches counts a Leonardo's restarts at 1200 baud.
	Touches      int  `json:"touches"`
	InBootloader bool `json:"in_bootloader"`
	// Lines has each change of a serial adapter's settings.
	Lines []Lines `json:"lines"`
}

// Lines is the state of a serial adapter from one moment on.
type Lines struct {
	Seconds  float64
	Baud     int
	Frame    string
	DTR, RTS bool
}

// UnmarshalJSON reads the rig's form, such as [1.5, "115200 8E1 dtr=0 rts=1"].
func (l *Lines) UnmarshalJSON(data []byte) error {
	var state string
	if err := json.Unmarshal(data, &[]any{&l.Seconds, &state}); err != nil {
		return err
	}
	_, err := fmt.Sscanf(state, "%d %s dtr=%t rts=%t", &l.Baud, &l.Frame, &l.DTR, &l.RTS)
	return err
}

// Boot runs a shell script as root in folder, with the project's udev rules in
// force. The devices take the sockets 1-1, 1-2 and so on, and are written as the rig takes them.
func Boot(t testing.TB, folder, script string, devices ...string) Run {
	t.Helper()
	if testenv.Linux(t); runtime.GOARCH != "amd64" {
		t.Skip("missing: x86-64")
	}
	testenv.Tool(t, "qemu-system-x86_64")
	// fwpkg's timeouts run in real time, so the rig has to keep up. Without the right to, nice only complains.
	arguments := []string{
		"-n", "-15", testenv.Shared(t, "rigs/kernel/run"), "--timeout", timeout, "--log", "rig.log",
		"--rules", testenv.Repository(t, "packaging/60-fwpkg.rules"),
	}
	for _, device := range devices {
		arguments = append(arguments, "--device", device)
	}
	command := exec.Command("nice", append(arguments, "--", "sh", "-c", prelude+script, "script", testenv.Binary(t))...)
	command.Dir, command.Env = folder, slices.Concat(os.Environ(), testenv.Isolated(folder))
	if err := os.Chmod(folder, 0o755); err != nil {
		t.Fatal(err)
	}
	output, err := command.CombinedOutput()
	text, run := strings.TrimSpace(string(output)), Run{folder: folder}
	if err == nil {
		err = json.Unmarshal([]byte(text[strings.LastIndex(text, "\n")+1:]), &run)
	}
	if err != nil {
		done, _ := filepath.Glob(filepath.Join(folder, "*.status"))
		t.Fatalf("the kernel rig failed (%v) after the steps %q:\n%s", err, done, text)
	}
	return run
}

// Step fails the test unless a step ended with the status and printed each text.
func (r Run) Step(t testing.TB, name string, status int, texts ...string) {
	t.Helper()
	output, _ := os.ReadFile(filepath.Join(r.folder, name+".output"))
	found, _ := os.ReadFile(filepath.Join(r.folder, name+".status"))
	lacks := func(text string) bool { return !strings.Contains(string(output), text) }
	if ended := strings.TrimSpace(string(found)); ended != strconv.Itoa(status) || slices.ContainsFunc(texts, lacks) {
		t.Errorf("step %s ended with status %q, want %d and %q:\n%s", name, ended, status, texts, output)
	}
}
