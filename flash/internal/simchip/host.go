package simchip

import (
	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// SerialName is the name of a chip's serial port.
	SerialName = "the simulated port"
	// USBPath is the socket of every simulated device; each has a bus to itself.
	USBPath = "1-1"
	// DriveFolder is where a chip's drive is mounted.
	DriveFolder = "the simulated drive"
)

// Computer is what a chip is plugged into. Its clock is the chip's.
type Computer struct{ *Chip }

// PortName is the name that the chip's serial port has now, or last had.
func (c Computer) PortName() string {
	port, _ := c.port()
	return port.Name
}

// List returns that port, unless the chip is between two USB devices.
func (c Computer) List() ([]serial.Info, error) {
	if port, present := c.port(); present {
		return []serial.Info{port}, nil
	}
	return nil, nil
}

// Open opens that port, if it has the name now.
func (c Computer) Open(name string, mode serial.Mode) (serial.Port, error) {
	if port, present := c.port(); !present || port.Name != name {
		return nil, NoSuchPort(name)
	}
	return c.OpenSerial(mode)
}

// NoSuchPort is the error for a port that has gone, or has not come yet.
func NoSuchPort(name string) error { return problem.Failed("no-port", "%s is not there", name) }

func (c Computer) port() (port serial.Info, present bool) {
	c.Lock()
	defer c.Unlock()
	if c.model.SerialPort == nil {
		return serial.Info{Name: SerialName, Path: USBPath}, true
	}
	c.CatchUp()
	return c.model.SerialPort(c.serialLine())
}

// OpenUSB plugs the chip into a bus of its own, in its bootloader.
func (c Computer) OpenUSB() (bus usb.Bus, path string) { return c.USB(), USBPath }

// USB plugs the chip in anew at each call. The bus is empty if the chip is no USB device.
func (c Computer) USB() usb.Bus {
	if c.model.USB == nil {
		return emptyBus{c}
	}
	c.Lock()
	defer c.Unlock()
	c.CatchUp()
	c.PlugIn()
	return c.model.USB(c)
}

// Drives plugs the chip in anew at each call. There are none if the chip is no drive.
func (c Computer) Drives() drive.Drives {
	if c.model.Drive == nil {
		return drive.None
	}
	c.Lock()
	defer c.Unlock()
	c.PlugIn()
	return c.model.Drive(c)
}

type emptyBus struct{ usb.Clock }

func (emptyBus) List() ([]usb.Info, error)       { return nil, nil }
func (emptyBus) Open(usb.Info) (usb.Conn, error) { return nil, usb.ErrGone }
