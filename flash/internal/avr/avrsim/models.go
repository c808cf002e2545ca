// Package avrsim simulates the Arduino bootloaders.
package avrsim

import "github.com/fwpkg/fwpkg/flash/internal/simchip"

const (
	faultMissedReset = "missed-reset"
	faultStrayWrite  = "stray-write"
	faultCrashed     = "crashed"
	faultLGT         = "lgt8f328p"
)

var lostReply = simchip.Fault{Name: simchip.FaultLostACK, Default: 1, Description: "write N is carried out, but its reply is lost"}

func uartFaults() []simchip.Fault {
	return []simchip.Fault{
		lostReply,
		{Name: simchip.FaultLostByte, Default: 100, Description: "byte N from the host is lost"},
		{Name: simchip.FaultReadGlitch, Default: 1, Description: "a bit of read N is wrong on the wire"},
		{Name: faultMissedReset, Default: 1, Description: "the program is running and prints, and the first N reset pulses do not reach the chip"},
	}
}

// STK500v1 is Optiboot or ATmegaBOOT, as the board says.
func STK500v1() simchip.Model {
	stray := simchip.Fault{Name: faultStrayWrite, Default: 1, Description: "the address of write N is garbled, so that it goes to the neighbouring page"}
	clone := simchip.Fault{Name: faultLGT, Description: "the board is a clone with an LGT8F328P, whose loader hangs on a jump in the first word"}
	return simchip.Model{Firmware: newSTK500v1, Faults: append(uartFaults(), stray, clone)}
}

// STK500v2 is the bootloader of the Mega 2560.
func STK500v2() simchip.Model { return simchip.Model{Firmware: newSTK500v2, Faults: uartFaults()} }

// Caterina is the bootloader of the Leonardo, which speaks AVR109.
func Caterina() simchip.Model {
	return simchip.Model{Firmware: newCaterina, SerialPort: caterinaPort, Faults: []simchip.Fault{
		lostReply,
		{Name: simchip.FaultSlowUdev, Default: 300, Description: "the bootloader's port lacks its permissions for N ms"},
		{Name: faultCrashed, Description: "the program is running, and ignores the request to restart"},
	}}
}
