package families

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu"
	"github.com/fwpkg/fwpkg/flash/internal/family"
)

// Of returns the row of a protocol. An unknown one has a row that takes no port.
func Of(protocol boards.Protocol) (row family.Row, known bool) {
	for _, row := range table {
		if _, known := row.Protocols[protocol]; known {
			return row, true
		}
	}
	return family.Row{}, false
}

// Any reports whether the condition holds for the row of any of the board's protocols.
func Any(board *boards.Board, holds func(family.Row) bool) bool {
	return slices.ContainsFunc(board.Protocols, func(protocol boards.Protocol) bool {
		row, _ := Of(protocol)
		return holds(row)
	})
}

// PortKinds returns each kind of port once, in the order of the table.
func PortKinds() []*family.PortKind {
	var kinds []*family.PortKind
	for _, row := range table {
		for _, kind := range row.Ports {
			if !slices.Contains(kinds, kind) {
				kinds = append(kinds, kind)
			}
		}
	}
	return kinds
}

// SchemeNamed returns the scheme of the ports that begin with a word.
func SchemeNamed(word string) *family.Scheme {
	for _, kind := range PortKinds() {
		if strings.EqualFold(kind.Scheme.Name, word) {
			return kind.Scheme
		}
	}
	return family.Serial.Scheme
}

// KindOf returns the kind of a listed port. One that a program has made itself,
// or read from JSON, may have no more than the field DFU to tell.
func KindOf(port family.Port) *family.PortKind {
	for _, kind := range PortKinds() {
		if kind.Name == port.Kind {
			return kind
		}
	}
	if port.DFU {
		return dfu.Ports
	}
	return family.Serial
}
