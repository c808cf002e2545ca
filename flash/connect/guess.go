package connect

import (
	"cmp"
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/sim"
)

// GuessBoard tells a board from its port alone: by the USB identity, by a
// simulator's state file, or by its being a debug probe. An empty port means
// whatever is plugged in. It returns nil whenever there is any doubt.
func GuessBoard(ctx context.Context, port string) *boards.Board {
	parsed, err := parseAddress(port)
	if err != nil {
		return nil
	}
	var name string
	if parsed.simulation != nil {
		name = cmp.Or(sim.BoardIn(parsed.simulation.StateFile), parsed.simulation.board)
	} else if parsed.scheme != nil && parsed.scheme.AnyBoard != "" {
		name = parsed.scheme.AnyBoard
	} else {
		ports, _ := List(ctx) // what cannot be listed gives no guess
		name = parsed.likelyBoard(ports)
	}
	board, _ := boards.Find(name)
	return board
}

// likelyBoard is the one board that all the ports at the address point to, or "".
func (a address) likelyBoard(ports []Port) string {
	var likely []string
	for _, port := range ports {
		if a.text == "" && !port.RunTime || a.selects(port) {
			likely = append(likely, port.guesses()...)
		}
	}
	if likely = slices.Compact(likely); len(likely) != 1 {
		return ""
	}
	return likely[0]
}

// guesses is LikelyBoards, but the port's general board stands in for one whose
// bootloader moves the addresses: FILE@0 has to mean the same on every such port.
func (p Port) guesses() []string {
	names := p.LikelyBoards()
	for i, name := range names {
		if board, err := boards.Find(name); err == nil && board.Bootloader.Size > 0 {
			names[i] = cmp.Or(p.kind().AnyBoard, name)
		}
	}
	return names
}
