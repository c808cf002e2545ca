package connect

import (
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Socket is a port as a place where one unit after another is plugged in.
type Socket struct {
	// Name is the port as it was written, without its settings.
	Name string
	// Place is the same for any two names of one port.
	Place string
	// Ambiguity, if not nil, says why the name may mean any of several sockets,
	// as "usb" does, and how to name one.
	Ambiguity error
	// ComesWithUnit says that the port is part of the unit, so that Present tells
	// whether a unit is there.
	ComesWithUnit bool
	// HidesWhenStarted says that a unit which runs its program looks as if it had left.
	HidesWhenStarted bool
}

// SocketOf describes a port that leads to the board, without looking for it.
func SocketOf(port string, board *boards.Board) (Socket, error) {
	a, err := parseAddress(port)
	if err != nil {
		return Socket{}, err
	}
	_, row, err := a.protocolFor(board)
	switch {
	case err != nil:
		return Socket{}, err
	case a.simulation != nil:
		name, _, _ := strings.Cut(port, ",")
		return Socket{Name: name, Place: a.place(), HidesWhenStarted: true}, nil
	case a.parsed == nil:
		return Socket{}, problem.BadInput("bad-port", "a socket needs the name of a port").WithHint("'fwpkg devices' lists them")
	}
	return Socket{
		Name: a.parsed.Name(), Place: a.place(), Ambiguity: a.parsed.CheckSocket(),
		ComesWithUnit: row.Arrival.ComesWithUnit, HidesWhenStarted: row.Arrival.HidesWhenStarted,
	}, nil
}
