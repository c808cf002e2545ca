package connect

import (
	"context"
	"path/filepath"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/avr"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

func openAVR(ctx context.Context, e endpoint) (flash.Device, error) {
	if e.chip != nil {
		host := e.chip.Host()
		return avr.Open(ctx, host, host.PortName(), e.board, e.protocol)
	}
	// The list of ports has devices, not links such as those in /dev/serial/by-id.
	name := e.name
	if device, err := filepath.EvalSymlinks(name); err == nil && filepath.IsAbs(device) {
		name = device
	}
	return avr.Open(ctx, systemHost{}, name, e.board, e.protocol)
}

// systemHost is this computer's ports and clock.
type systemHost struct{}

func (systemHost) Open(name string, mode serial.Mode) (serial.Port, error) {
	return serial.Open(name, mode)
}

func (systemHost) List() ([]serial.Info, error) { return serial.List() }

func (systemHost) Sleep(ctx context.Context, duration time.Duration) error {
	return serial.Sleep(ctx, duration)
}

func (systemHost) Now() time.Time { return time.Now() }
