// Package family says what a device family has to provide, and has the two
// ways of naming a port that several families share: serial and "usb". The
// table itself is in package families, which imports the drivers.
package family

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
)

// Row is all that the rest of fwpkg knows of a family.
type Row struct {
	// Protocols has the family's protocols, each with its simulated device.
	Protocols map[boards.Protocol]simchip.Model
	// Ports lists the kinds of port that the family is reached through.
	Ports []*PortKind
	// Open claims the port. Nothing is said to the chip before Identify.
	Open func(context.Context, Endpoint) (Opened, error)
	// AsksChip says that the family's board without a chip ID stands for all the
	// boards that it could find, when a board is guessed from a USB identity.
	AsksChip bool
	Arrival  Arrival
	// CheckLock is set if the family's Device is a flash.Locker. It refuses a board
	// that is known beforehand to be beyond it.
	CheckLock func(*boards.Board) error
}

// Takes reports whether the family is reached through that kind of port.
func (r Row) Takes(kind *PortKind) bool { return slices.Contains(r.Ports, kind) }

// Arrival says how a station sees a unit come and go on a real port. Whether
// a port's name means one socket depends on the name: see Address.
type Arrival struct {
	// ComesWithUnit says that the port is part of the unit, and appears with it.
	// Otherwise it is part of the fixture, and only the chip's answer tells.
	ComesWithUnit bool
	// HidesWhenStarted says that a unit which runs its program looks as if it had left.
	HidesWhenStarted bool
	// Reenters says that the driver can take such a unit back by itself, on any port.
	Reenters bool
}

// Endpoint is all that a family needs to make its Device.
type Endpoint struct {
	Host host.Host
	// Board is the endpoint's own copy, with the user's options applied.
	Board    *boards.Board
	Protocol boards.Protocol
	// Address is what the scheme of one of the family's kinds of port has parsed.
	// For a simulated port it is nil, and Simulation is set instead.
	Address    Address
	Simulation *Simulation
}

// Simulation is what stands behind the port "sim".
type Simulation struct {
	// Computer has the chip plugged in.
	Computer simchip.Computer
	// Settings holds those of PortKind.Settings that the user gave.
	Settings map[string]string
}

// Opened is a driver on its port.
type Opened struct {
	Device flash.Device
	// Place, if set, is more exact than the address's: the device that "usb" found.
	Place string
}
