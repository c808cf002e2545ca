// Package connect turns the name of a port and a board into a flash.Device. It
// also lists the ports, chooses one and waits for one.
//
// A port is one of
//
//	/dev/ttyUSB0, COM3      a serial port
//	usb                     the only DFU device or Pico
//	usb:1-2.3               the one on a physical USB port
//	usb:0483:df11           the only one with that vendor and product
//	usb…,alt=1              any of those, with a DFU alternate setting by number or name
//	uf2, uf2:FOLDER         the only UF2 drive, or the one that is mounted there
//	gdb:localhost:3333      a debug probe's GDB server
//	gdb:/dev/ttyACM0        a Black Magic Probe
//	openocd:CFG[,CFG…]      a probe that OpenOCD is started for; ,serial=NUMBER may follow
//	sim[:STATEFILE][,…]     a simulated chip; after commas: paced, chip=BOARD,
//	                        protocol=NAME, and any fault of sim.Faults
package connect

import (
	"cmp"
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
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

// Hash makes a Connection a flash.Hasher. It gives flash.ErrNoHash if the driver is none.
func (c *Connection) Hash(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	if hasher, ok := c.Device.(flash.Hasher); ok {
		return hasher.Hash(ctx, space, r)
	}
	return nil, flash.ErrNoHash
}

// Close releases the port.
func (c *Connection) Close() error {
	err := c.Device.Close()
	if c.Sim != nil {
		err = errors.Join(err, c.Sim.Close())
	}
	return err
}

// endpoint is a port and a board that suit each other.
type endpoint struct {
	address
	// board has the options applied.
	board    *boards.Board
	protocol boards.Protocol
	row      family.Row
}

// Open claims a port and returns its driver; nothing is said to the chip before
// Identify. An empty port means the one that Choose finds.
func Open(ctx context.Context, port string, board *boards.Board, options Options) (*Connection, error) {
	e, err := newEndpoint(port, board, options)
	if err != nil {
		return nil, err
	}
	if port == "" {
		if port, err = Choose(ctx, board); err != nil {
			return nil, err
		}
		return Open(ctx, port, board, options)
	}
	target := family.Endpoint{Host: host.System(), Board: e.board, Protocol: e.protocol, Address: e.parsed}
	var chip *sim.Chip
	if e.simulation != nil {
		if chip, err = e.simulate(); err != nil {
			return nil, err
		}
		computer := chip.Host().(simchip.Computer)
		target.Host, target.Simulation = computer, &family.Simulation{Computer: computer, Settings: e.simulation.settings}
	}
	opened, err := e.open(ctx, target)
	if err != nil {
		if chip != nil {
			_ = chip.Close()
		}
		return nil, err
	}
	return &Connection{Device: opened.Device, Port: cmp.Or(opened.Place, e.place()), Sim: chip}, nil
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
	adjusted.ResetAssumed = board.ResetAssumed && options.Reset == ""
	if _, err := serial.ParseWiring(adjusted.Reset); err != nil {
		return endpoint{}, err
	}
	protocol, row, err := parsed.protocolFor(board)
	if err != nil {
		return endpoint{}, err
	}
	if row.Takes(family.Serial) && (adjusted.Baud < slowestBaud || adjusted.Baud > fastestBaud) {
		return endpoint{}, problem.BadInput("bad-baud", "%d is not a usable baud rate", adjusted.Baud).
			WithHint("give one from %d to %d, such as 115200", slowestBaud, fastestBaud)
	}
	return endpoint{address: parsed, board: &adjusted, protocol: protocol, row: row}, nil
}

func (e endpoint) simulate() (*sim.Chip, error) {
	played, options := e.board, e.simulation.Options
	if e.simulation.board != "" {
		var err error
		if played, err = boards.Load(e.simulation.board); err != nil {
			return nil, err
		}
		played.Reset = e.board.Reset
	}
	options.Protocol = e.protocol
	return sim.New(played, options)
}
