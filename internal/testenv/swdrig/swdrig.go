// Package swdrig reads the report of the debug-probe rig, which runs a command
// against a real OpenOCD and an emulated STM32F103.
package swdrig

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Program is the rig's place in the folder that testenv.SharedVariable names.
const Program = "rigs/swd/run"

// Report is what the rig saw during one command.
type Report struct {
	Exit int `json:"exit"`
	// Erased lists the pages that were erased one by one, and Programmed counts bytes.
	Erased     []int    `json:"erased"`
	MassErases int      `json:"mass_erases"`
	Programmed int      `json:"programmed"`
	Violations []string `json:"first_violations"`
	// Core is "running", "halted" or "lockup", and UART what the program has sent.
	Core     string `json:"core"`
	UART     string `json:"uart"`
	UniqueID string `json:"uid"`
	// ServerExit is nil unless the rig's own OpenOCD has died.
	ServerExit *int `json:"openocd_exit"`
	// Output is what the command itself wrote before the report.
	Output string `json:"-"`
}

// Parse takes the report from the end of the rig's output.
func Parse(output string) (Report, error) {
	var report Report
	start := strings.LastIndex(output, "\n{\"exit\":")
	if start < 0 || json.Unmarshal([]byte(output[start:]), &report) != nil {
		return report, fmt.Errorf("the debug-probe rig gave no report: %s", output)
	}
	report.Output = output[:start]
	return report, nil
}
