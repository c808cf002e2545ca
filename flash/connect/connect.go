// Package connect turns the name of a port and a board into a flash.Device. It
// also lists the ports, chooses one and waits for one.
//
// A port is one of
//
//	/dev/ttyUSB0, COM3      a serial port
//	usb                     the only DFU device
//	usb:1-2.3               the DFU device on a physical USB port
//	usb:0483:df11           the only DFU device with that vendor and product
//	usb…,alt=1              any of those, with an alternate setting by number or name
//	sim[:STATEFILE][,…]     a simulated chip; after commas: paced, chip=BOARD,
//	                        protocol=NAME, and any fault of sim.Faults
package connect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Options overrides what the board says of its serial port.
type Options struct {
	Baud int
	// Reset is the wiring of DTR and RTS: "none", or such as "reset=dtr,boot=-rts".
	Reset string
}

// Connection is a Device with the port that it was found on.
type Connection struct {
	flash.Device
	// Port names the port in one way however it was asked for, and without a
	// simulator's options. It suits flash.Options.Port.
	Port string
	// Sim is the chip behind a simulated port, and nil for a real one.
	Sim *sim.Chip
}

// Close releases the port.
func (c *Connection) Close() error {
	err := c.Device.Close()
	if c.Sim != nil {
		err = errors.Join(err, c.Sim.Close())
	}
	return err
}

// endpoint is all that a protocol needs to make its Device.
type endpoint struct {
	address
	// board has the options applied.
	board    *boards.Board
	protocol boards.Protocol
	// chip is set for a simulated port.
	chip *sim.Chip
}

// openSerial opens the real or simulated port. It may be called again after closing.
func (e endpoint) openSerial(mode serial.Mode) (serial.Port, error) {
	if e.chip != nil {
		return e.chip.Host().OpenSerial(mode)
	}
	return serial.Open(e.name, mode)
}

// Open claims a port and returns its driver; nothing is said to the chip before
// Identify. An empty port means the one that Choose finds.
func Open(ctx context.Context, port string, board *boards.Board, options Options) (*Connection, error) {
	e, err := newEndpoint(port, board, options)
	if err != nil {
		return nil, err
	}
	if e.kind == anyPort {
		if port, err = Choose(ctx, board); err != nil {
			return nil, err
		}
		return Open(ctx, port, board, options)
	}
	if e.kind == simulatedPort {
		if e.chip, err = e.simulate(); err != nil {
			return nil, err
		}
	}
	connection := &Connection{Port: e.canonical(), Sim: e.chip}
	switch e.protocol {
	case boards.STM32USART:
		connection.Device, err = openSTM32(e)
	case boards.USBDFU:
		connection.Device, connection.Port, err = openDFU(ctx, e)
	default:
		connection.Device, err = openAVR(ctx, e)
	}
	if err != nil {
		if e.chip != nil {
			_ = e.chip.Close()
		}
		return nil, err
	}
	return connection, nil
}

// Check reports what Open would find wrong with its arguments, without looking
// for the port.
func Check(port string, board *boards.Board, options Options) error {
	_, err := newEndpoint(port, board, options)
	return err
}

// The rates outside these are typing mistakes.
const (
	slowestBaud = 300
	fastestBaud = 12_000_000
)

func newEndpoint(port string, board *boards.Board, options Options) (endpoint, error) {
	parsed, err := parseAddress(port)
	if err != nil {
		return endpoint{}, err
	}
	adjusted := *board
	adjusted.Baud, adjusted.Reset = cmp.Or(options.Baud, board.Baud), cmp.Or(options.Reset, board.Reset)
	if _, err := serial.ParseWiring(adjusted.Reset); err != nil {
		return endpoint{}, err
	}
	protocol, err := parsed.protocolFor(board)
	if err != nil {
		return endpoint{}, err
	}
	if protocol.Serial() && (adjusted.Baud < slowestBaud || adjusted.Baud > fastestBaud) {
		return endpoint{}, problem.BadInput("bad-baud", "%d is not a usable baud rate", adjusted.Baud).
			WithHint("give one from %d to %d, such as 115200", slowestBaud, fastestBaud)
	}
	return endpoint{address: parsed, board: &adjusted, protocol: protocol}, nil
}

// protocolFor picks the first of the board's protocols that the port can carry.
func (a address) protocolFor(board *boards.Board) (boards.Protocol, error) {
	index := slices.IndexFunc(board.Protocols, func(protocol boards.Protocol) bool {
		switch a.kind {
		case serialPort:
			return protocol.Serial()
		case usbPort:
			return protocol == boards.USBDFU
		default:
			return a.simulation.Protocol == "" || protocol == a.simulation.Protocol
		}
	})
	if index < 0 {
		return "", problem.BadInput("wrong-port", "board %s cannot be flashed through %s: its bootloader speaks only %s",
			board.Name, a.text, strings.ReplaceAll(strings.Trim(fmt.Sprint(board.Protocols), "[]"), " ", " and ")).WithHint("DFU takes --port usb and the others a serial port; 'fwpkg devices' lists both")
	}
	return board.Protocols[index], nil
}

func (e endpoint) simulate() (*sim.Chip, error) {
	played, options := e.board, e.simulation
	if e.simulatedBoard != "" {
		var err error
		if played, err = boards.Load(e.simulatedBoard); err != nil {
			return nil, err
		}
		played.Reset = e.board.Reset
	}
	options.Protocol = e.protocol
	return sim.New(played, options)
}
