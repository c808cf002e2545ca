// Package usbrig runs the USB rig, which sets a real program against
// emulated bootloaders. Tests and benchmarks use it.
package usbrig

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// Program is the rig's place in the folder that testenv.SharedVariable names.
const Program = "rigs/usb/dfu"

// Report is what the rig saw during one command.
type Report struct {
	Exit            int      `json:"exit"`
	BusySeconds     float64  `json:"device_busy_s"`
	WireSeconds     float64  `json:"wire_s"`
	Transfers       int      `json:"transfers_total"`
	SectorsErased   int      `json:"sectors_erased"`
	Violations      int      `json:"violations"`
	FirstViolations []string `json:"first_violations"`
	Devices         []Device `json:"devices"`
	// Stdout and Stderr are what the command itself wrote there.
	Stdout, Stderr string `json:"-"`
}

// Device is the state in which one device was left.
type Device struct {
	Booted       bool   `json:"booted"`
	Bootable     bool   `json:"bootable"`
	BootAddress  string `json:"boot_address"`
	Manifested   bool   `json:"manifested"`
	BytesWritten int    `json:"bytes_written"`
	OptionBytes  string `json:"option_bytes"`
}

// Seconds is the modelled time of wire and flash, which does not depend on the machine.
func (r Report) Seconds() float64 { return r.BusySeconds + r.WireSeconds }

// Run runs the rig in a folder, where fwpkg also keeps its state. The command's exit
// status is no error, but a part of the report. Settings are added to the environment.
func Run(ctx context.Context, program, folder string, arguments []string, settings ...string) (Report, error) {
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, program, arguments...)
	command.Dir, command.Stdout, command.Stderr = folder, &stdout, &stderr
	command.Env = slices.Concat(os.Environ(), testenv.Isolated(folder), settings)
	failure := command.Run()
	said := strings.TrimSpace(stderr.String())
	last := strings.LastIndex(said, "\n") + 1
	report := Report{Stdout: stdout.String(), Stderr: said[:last]}
	if json.Unmarshal([]byte(said[last:]), &report) != nil {
		return report, fmt.Errorf("the USB rig gave no report: %s", cmp.Or(said, fmt.Sprint(failure)))
	}
	return report, nil
}
