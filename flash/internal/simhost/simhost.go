// Package simhost is how package connect reaches a simulated chip. It lies here
// so that none of this is part of package sim's API.
package simhost

import (
	"context"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// Host is the computer that a simulated chip is plugged into.
type Host interface {
	// OpenSerial plugs a serial port into the chip.
	OpenSerial(mode serial.Mode) (serial.Port, error)
	// OpenUSB plugs the chip into a bus of its own, in its bootloader.
	OpenUSB() (bus usb.Bus, path string)

	// PortName is the name that the chip's serial port has now, or last had.
	PortName() string
	// List returns that port, unless the chip is between two USB devices.
	List() ([]serial.Info, error)
	// Open opens that port, if it has the name now.
	Open(name string, mode serial.Mode) (serial.Port, error)

	// Sleep lets modelled time pass. Only a paced chip takes real time over it.
	Sleep(ctx context.Context, duration time.Duration) error
	// Now is the modelled time.
	Now() time.Time
}
