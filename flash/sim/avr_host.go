package sim

import (
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/base/problem"
)

const (
	simulatedPort = "the simulated port"
	// caterinaPort is where a bootloader with a USB device of its own appears.
	caterinaPort = "the simulated bootloader's port"
)

// Host is the computer that a chip is plugged into, as an avr.Host. Its clock is the chip's.
type Host struct{ *Chip }

// Host returns the chip's computer. Package connect uses it for the port "sim".
func (c *Chip) Host() Host { return Host{c} }

// PortName is the name that the chip's port has now, or last had.
func (h Host) PortName() string {
	port, _ := h.port()
	return port.Name
}

// List returns the chip's port, unless the chip is between two USB devices.
func (h Host) List() ([]serial.Info, error) {
	if port, present := h.port(); present {
		return []serial.Info{port}, nil
	}
	return nil, nil
}

// Open opens the chip's port, if it has that name now.
func (h Host) Open(name string, mode serial.Mode) (serial.Port, error) {
	if port, present := h.port(); !present || port.Name != name {
		return nil, noSuchPort(name)
	}
	return h.OpenSerial(mode)
}

func noSuchPort(name string) error { return problem.Failed("no-port", "%s is not there", name) }

func (h Host) port() (port serial.Info, present bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	port = serial.Info{Name: simulatedPort, Path: "1-1"}
	if h.protocol != boards.AVR109 {
		return port, true
	}
	h.catchUp()
	device := h.serialLine().firmware.(*caterina)
	if device.advance(h.now); device.inLoader {
		port.Name = caterinaPort
	}
	if index := slices.IndexFunc(h.board.USB, func(id boards.USBID) bool {
		return slices.Contains(h.board.AVR.BootloaderUSB, id) == device.inLoader
	}); index >= 0 {
		port.USB = h.board.USB[index]
	}
	return port, h.now >= device.appearsAt
}
