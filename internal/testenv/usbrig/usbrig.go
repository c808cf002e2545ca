// Package usbrig reads the report of the USB rig, which runs a real program
// against emulated DFU devices. Tests and benchmarks use it.
package usbrig

import (
	"encoding/json"
	"fmt"
	"strings"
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
	// Stderr is what the command itself wrote there.
	Stderr string `json:"-"`
}

// Device is the state in which one device was left.
type Device struct {
	Booted       bool   `json:"booted"`
	BootAddress  string `json:"boot_address"`
	Manifested   bool   `json:"manifested"`
	BytesWritten int    `json:"bytes_written"`
	OptionBytes  string `json:"option_bytes"`
}

// Seconds is the modelled time of wire and flash, which does not depend on the machine.
func (r Report) Seconds() float64 { return r.BusySeconds + r.WireSeconds }

// Parse takes the report from the last line of the rig's standard error.
func Parse(stderr string) (Report, error) {
	stderr = strings.TrimSpace(stderr)
	last := strings.LastIndex(stderr, "\n") + 1
	report := Report{Stderr: stderr[:last]}
	if err := json.Unmarshal([]byte(stderr[last:]), &report); err != nil {
		return report, fmt.Errorf("the USB rig gave no report: %s", stderr)
	}
	return report, nil
}
