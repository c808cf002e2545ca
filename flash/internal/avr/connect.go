package avr

import (
	"context"
	"path/filepath"

	"github.com/fwpkg/fwpkg/flash/internal/family"
)

// Connect claims the endpoint's serial port.
func Connect(ctx context.Context, e family.Endpoint) (family.Opened, error) {
	// The list of ports has devices, not links such as those in /dev/serial/by-id.
	name := e.SerialName()
	if device, err := filepath.EvalSymlinks(name); err == nil && filepath.IsAbs(device) && e.Simulation == nil {
		name = device
	}
	device, err := Open(ctx, e.Host, name, e.Board, e.Protocol)
	return family.Opened{Device: device}, err
}
