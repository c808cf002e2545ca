package connect

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/families"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Port is a serial port or a device that is plugged in.
type Port struct {
	// Name is what Open takes: "/dev/ttyUSB0", "COM3", "usb:1-2.3" or "uf2:/media/me/RPI-RP2".
	Name string `json:"port"`
	// DFU tells a DFU device from a serial port.
	DFU bool `json:"dfu"`
	// RunTime marks a device that can be asked for its bootloader while it runs its
	// program. Webcams and docks can too, so it is flashed only if its path or identity is given.
	RunTime bool `json:"run_time,omitempty"`
	// USB is zero for a port that is not on USB.
	USB boards.USBID `json:"usb,omitzero"`
	// Path is the physical USB port, such as "1-2.3", where the system tells.
	Path         string `json:"path,omitempty"`
	Product      string `json:"product,omitempty"`
	SerialNumber string `json:"serial_number,omitempty"`
	// Kind says what the port is: "serial", "dfu", "picoboot" or "uf2".
	Kind string `json:"kind"`
}

func (p Port) kind() *family.PortKind { return families.KindOf(family.Port(p)) }

func (p Port) isSerial() bool { return p.kind() == family.Serial }

func (p Port) onUSB() bool { return p.USB != boards.USBID{} }

// carries reports whether any of the board's protocols runs over the port.
func (p Port) carries(board *boards.Board) bool {
	return families.Any(board, func(row family.Row) bool { return row.Takes(p.kind()) })
}

// isAdapter reports a USB-to-serial chip that is sold on its own, so that its
// identity says little of what is behind it.
func (p Port) isAdapter() bool {
	const ftdi, prolific, siliconLabs, wch = 0x0403, 0x067B, 0x10C4, 0x1A86
	return p.isSerial() && slices.Contains([]uint16{ftdi, prolific, siliconLabs, wch}, p.USB.Vendor)
}

// isKnownTo reports whether the board lists the port's USB identity.
func (p Port) isKnownTo(board *boards.Board) bool {
	return p.carries(board) && slices.Contains(board.USB, p.USB)
}

// builtInBoards spares those who poll the ports from decoding every board each time.
var builtInBoards = sync.OnceValue(boards.All)

// LikelyBoards names the built-in boards that the port's USB identity points to.
// A board that asks the chip stands for all those that it could find.
func (p Port) LikelyBoards() []string {
	var names []string
	for _, board := range builtInBoards() {
		if p.isKnownTo(board) {
			if board.ChipID == 0 && families.Any(board, func(row family.Row) bool { return row.AsksChip }) {
				return []string{board.Name}
			}
			names = append(names, board.Name)
		}
	}
	if anyBoard := p.kind().AnyBoard; len(names) == 0 && anyBoard != "" && !p.RunTime {
		return []string{anyBoard}
	}
	return names
}

// List returns the serial ports and then the other devices, without disturbing
// any. If one kind cannot be listed, the rest are returned beside the error.
func List(_ context.Context) ([]Port, error) { return list(host.System()) }

func list(computer host.Host) ([]Port, error) {
	ports := []Port{}
	var problems []error
	for _, kind := range families.PortKinds() {
		if kind.List == nil {
			continue
		}
		found, err := kind.List(computer)
		// Kinds that share a bus fail alike, which is said once.
		if err != nil && !slices.ContainsFunc(problems, func(other error) bool { return other.Error() == err.Error() }) {
			problems = append(problems, err)
		}
		for _, port := range found {
			port.Kind = kind.Name
			ports = append(ports, Port(port))
		}
	}
	return ports, errors.Join(problems...)
}

// Choose returns the one port that matches the board. Several are an error that
// lists them (code "several-ports"), and none has the code "no-port".
func Choose(ctx context.Context, board *boards.Board) (string, error) {
	ports, err := List(ctx)
	port, chooseErr := choose(ports, board)
	if problem.Is(chooseErr, "no-port") && err != nil && !(Port{}).carries(board) {
		return "", err // without a working USB library, that is the thing to say
	}
	return port, chooseErr
}

func choose(ports []Port, board *boards.Board) (string, error) {
	var known, possible []family.Port
	for _, port := range ports {
		switch {
		case port.isKnownTo(board) && !port.isAdapter():
			known = append(known, family.Port(port))
		case !port.carries(board) || port.isSerial() && !port.onUSB() || port.RunTime:
		case !port.isSerial() && len(board.USB) == 0, port.isAdapter(), port.isSerial() && len(port.LikelyBoards()) == 0:
			// Any USB serial port can lead to a UART, unless it is known as another board.
			possible = append(possible, family.Port(port))
		}
	}
	if len(known) == 0 {
		// With nothing else to go by, the board's usual protocol is meant.
		usual := &boards.Board{Protocols: board.Protocols[:min(1, len(board.Protocols))]}
		if known = slices.DeleteFunc(slices.Clone(possible), func(port family.Port) bool { return !Port(port).carries(usual) }); len(known) == 0 {
			known = possible
		}
	}
	switch len(known) {
	case 0:
		return "", problem.Failed("no-port", "found no port for board %s", board.Name).
			WithHint("plug it in, name its port with --port ('fwpkg devices' lists them), or try --port sim")
	case 1:
		return known[0].Name, nil
	}
	return "", problem.BadInput("several-ports", "%d ports could lead to board %s: %s", len(known), board.Name, family.Describe(known...)).
		WithHint("choose one, as in --port %s", known[0].Name)
}

// Present reports whether the port is there, without opening it. A serial
// adapter is present whether or not a chip is behind it; a simulator always is.
func Present(ctx context.Context, port string) (bool, error) {
	parsed, err := parseAddress(port)
	if err != nil || parsed.scheme == nil {
		return parsed.simulation != nil, err
	}
	for _, kind := range families.PortKinds() {
		if kind.Scheme != parsed.scheme {
			continue
		}
		if present, err := kind.Present(ctx, host.System(), parsed.parsed); present || err != nil {
			return present, err
		}
	}
	return false, nil
}

// waitPoll is short beside a person plugging in a cable, and a bootloader's window.
const waitPoll = 100 * time.Millisecond

// Wait blocks until the port is present and returns it, or until ctx is done.
// For an empty port it waits until Choose finds one.
func Wait(ctx context.Context, port string, board *boards.Board) (string, error) {
	for {
		if port == "" {
			if chosen, err := Choose(ctx, board); !problem.Is(err, "no-port") {
				return chosen, err
			}
		} else if present, err := Present(ctx, port); present || err != nil {
			return port, err
		}
		if err := serial.Sleep(ctx, waitPoll); err != nil {
			return "", err
		}
	}
}
