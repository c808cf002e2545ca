package connect

import (
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/stm32"
)

func openSTM32(e endpoint) (flash.Device, error) {
	port, err := e.openSerial(serial.Mode{Baud: e.board.Baud, EvenParity: true})
	if err != nil {
		return nil, err
	}
	return stm32.New(port, e.board), nil
}
