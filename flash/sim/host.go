package sim

import (
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simhost"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	simulatedPort = "the simulated port"
	// caterinaPort is where a bootloader with a USB device of its own appears.
	caterinaPort = "the simulated bootloader's port"
)

// computer is what a chip is plugged into. Its clock is the chip's.
type computer struct{ *Chip }

// Host is for package connect, which puts a driver on the chip for the port
// "sim". Its result is internal, and may change.
func (c *Chip) Host() simhost.Host { return computer{c} }

func (h computer) PortName() string {
	port, _ := h.port()
	return port.Name
}

func (h computer) List() ([]serial.Info, error) {
	if port, present := h.port(); present {
		return []serial.Info{port}, nil
	}
	return nil, nil
}

func (h computer) Open(name string, mode serial.Mode) (serial.Port, error) {
	if port, present := h.port(); !present || port.Name != name {
		return nil, noSuchPort(name)
	}
	return h.OpenSerial(mode)
}

func noSuchPort(name string) error { return problem.Failed("no-port", "%s is not there", name) }

func (h computer) port() (port serial.Info, present bool) {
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
