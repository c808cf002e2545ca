// Package esprig reads the report of the ESP rig, which puts a model of
// Espressif's ROM loader behind a pty, and makes firmware to flash onto it.
// Tests and benchmarks use it.
package esprig

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Program is the rig's place in the folder that testenv.SharedVariable names.
const Program = "rigs/esp/rom"

// Report is what the rig saw during one command.
type Report struct {
	Exit int `json:"exit"`
	// ModelledSeconds is the time of wire and flash, which does not depend on the machine.
	ModelledSeconds float64 `json:"floor_s"`
	Commands        int     `json:"commands"`
	SectorsErased   int     `json:"sectors_erased"`
	// State is "loader" while the ROM listens, and "app" once it has left.
	State string `json:"state"`
	// FlashLocked says that the flash was left with its write protection on.
	FlashLocked bool     `json:"flash_locked"`
	Violations  []string `json:"first_violations"`
	// Output is what the command itself wrote before the report.
	Output string `json:"-"`
}

// Parse takes the report from the end of the rig's output.
func Parse(output string) (Report, error) {
	var report Report
	start := strings.LastIndex(output, "\n{\"exit\":")
	if start < 0 || json.Unmarshal([]byte(output[start:]), &report) != nil {
		return report, fmt.Errorf("the ESP rig gave no report: %s", output)
	}
	report.Output = output[:start]
	return report, nil
}
