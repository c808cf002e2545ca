package picosim

import (
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
)

// program is the serial port of a program that is built with the SDK. It says nothing.
type program struct{ *simchip.UART }

func newProgram(line *simchip.UART) simchip.Firmware { return program{line} }

func runsProgram(c *simchip.Chip) bool { return c.HasFault(faultRunTime) || c.HasFault(faultCrashed) }

func programPort(line *simchip.UART) (serial.Info, bool) {
	return serial.Info{Name: simchip.SerialName, Path: simchip.USBPath, USB: chipOf(line.Chip).Program}, runsProgram(line.Chip)
}

// Open is enough for the restart: the SDK does not wait for DTR.
func (p program) Open() error {
	if p.Mode.Baud == serial.TouchBaud {
		p.ClearFault(faultRunTime)
	}
	return nil
}

func (program) Restart()        {}
func (program) Lines(_, _ bool) {}
func (program) Receive(byte)    {}
