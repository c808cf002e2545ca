// Package host is a computer as a driver sees it. Drivers reach serial ports,
// USB, drives and the time only through the Host that package connect hands them, so
// one value decides whether all of those are real or simulated.
package host

import (
	"context"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// Host is a computer's serial ports, its USB bus, its drives and its clock.
type Host interface {
	// Open opens a serial port.
	Open(name string, mode serial.Mode) (serial.Port, error)
	// List returns the serial ports.
	List() ([]serial.Info, error)
	// USB returns the bus. A driver asks once, and keeps it.
	USB() usb.Bus
	// Drives returns the removable drives, and is asked once too.
	Drives() drive.Drives
	Sleep(ctx context.Context, duration time.Duration) error
	Now() time.Time
}

// System is this computer.
func System() Host { return system{} }

type system struct{}

func (system) Open(name string, mode serial.Mode) (serial.Port, error) {
	return serial.Open(name, mode)
}

func (system) List() ([]serial.Info, error) { return serial.List() }

func (system) USB() usb.Bus { return usb.System() }

func (system) Drives() drive.Drives { return drive.System() }

func (system) Sleep(ctx context.Context, duration time.Duration) error {
	return serial.Sleep(ctx, duration)
}

func (system) Now() time.Time { return time.Now() }
