// Package avrrig reads the report of the AVR rig, which runs Arduino's real
// bootloaders on an emulated chip behind a pty. Tests and benchmarks use it.
package avrrig

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Program is the rig's place in the folder that testenv.SharedVariable names.
const Program = "rigs/avr/avr"

// Report is what the rig saw during one command.
type Report struct {
	Exit        int     `json:"exit"`
	WallSeconds float64 `json:"wall_s"`
	// ModelledSeconds is the time of wire and flash, which does not depend on the machine.
	ModelledSeconds     float64 `json:"floor_s"`
	PagesErased         int     `json:"pages_erased"`
	PagesWritten        int     `json:"pages_written"`
	EEPROMWrites        int     `json:"eeprom_writes"`
	UnerasedWrites      int     `json:"unerased_writes"`
	BootSectionAttempts int     `json:"boot_section_attempts"`
	// LateSeconds is how far the rig fell behind real time, over all replies.
	LateSeconds float64 `json:"rig_late_s"`
	// Stderr is what the command itself wrote there.
	Stderr string `json:"-"`
}

// Parse takes the report from the last line of the rig's standard error.
func Parse(stderr string) (Report, error) {
	var report Report
	start := strings.LastIndex(stderr, `{"rig":"avr"`)
	if start < 0 || json.Unmarshal([]byte(stderr[start:]), &report) != nil {
		return report, fmt.Errorf("the AVR rig gave no report: %s", stderr)
	}
	report.Stderr = stderr[:start]
	return report, nil
}
