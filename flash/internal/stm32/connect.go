package stm32

import (
	"context"

	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// Connect opens the endpoint's serial port as the ROM needs it.
func Connect(_ context.Context, e family.Endpoint) (family.Opened, error) {
	port, err := e.Host.Open(e.SerialName(), serial.Mode{Baud: e.Board.Baud, EvenParity: true, Idle: serial.IdleLines(e.Board.Reset)})
	if err != nil {
		return family.Opened{}, err
	}
	return family.Opened{Device: New(port, e.Board)}, nil
}
