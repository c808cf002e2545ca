// Package stm32 drives the USART bootloader in the ROM of ST's STM32 chips (AN3155).
package stm32

import (
	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// New returns the driver for a board on a port that is set to 8E1.
func New(serial.Port, *boards.Board) flash.Device { return nil }
