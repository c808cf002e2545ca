package connect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Port is a serial port or a DFU device that is plugged in.
type Port struct {
	// Name is what Open takes: "/dev/ttyUSB0", "COM3" or "usb:1-2.3".
	Name string `json:"port"`
	// DFU tells a DFU device from a serial port.
	DFU bool `json:"dfu"`
	// RunTime marks a device that offers DFU while it runs its program. Webcams and
	// docks do too, so it is flashed only if its path or identity is given.
	RunTime bool `json:"run_time,omitempty"`
	// USB is zero for a port that is not on USB.
	USB boards.USBID `json:"usb,omitzero"`
	// Path is the physical USB port, such as "1-2.3", where the system tells.
	Path         string `json:"path,omitempty"`
	Product      string `json:"product,omitempty"`
	SerialNumber string `json:"serial_number,omitempty"`
}

func (p Port) onUSB() bool { return p.USB != boards.USBID{} }

// carries reports whether any of the board's protocols runs over the port.
func (p Port) carries(board *boards.Board) bool {
	return slices.ContainsFunc(board.Protocols, func(protocol boards.Protocol) bool { return protocol.Serial() != p.DFU })
}

// isAdapter reports a USB-to-serial chip that is sold on its own, so that its
// identity says little of what is behind it.
func (p Port) isAdapter() bool {
	const ftdi, prolific, siliconLabs, wch = 0x0403, 0x067B, 0x10C4, 0x1A86
	return !p.DFU && slices.Contains([]uint16{ftdi, prolific, siliconLabs, wch}, p.USB.Vendor)
}

// isKnownTo reports whether the board lists the port's USB identity.
func (p Port) isKnownTo(board *boards.Board) bool {
	return p.carries(board) && slices.Contains(board.USB, p.USB)
}

// LikelyBoards names the built-in boards that the port's USB identity points to.
// A board that asks the chip stands for all those that it could find.
func (p Port) LikelyBoards() []string {
	var names []string
	for _, board := range boards.All() {
		if p.isKnownTo(board) {
			if board.ChipID == 0 && board.Speaks(boards.STM32USART) {
				return []string{board.Name}
			}
			names = append(names, board.Name)
		}
	}
	if len(names) == 0 && p.DFU && !p.RunTime {
		return []string{"dfu"}
	}
	return names
}

func (p Port) describe() string {
	return strings.TrimSpace(fmt.Sprintf("%s (%s %s", p.Name, p.USB, p.Product)) + ")"
}

// List returns the serial ports and then the DFU devices, without disturbing
// any. If one kind cannot be listed, the other is returned beside the error.
func List(_ context.Context) ([]Port, error) {
	ports, serialErr := listSerial()
	devices, usbErr := dfuPorts(usb.System(), true)
	return append(ports, devices...), errors.Join(serialErr, usbErr)
}

func listSerial() ([]Port, error) {
	found, err := serial.List()
	if err != nil {
		return nil, problem.Failed("cannot-list-ports", "cannot list the serial ports: %w", err)
	}
	ports := make([]Port, len(found))
	for i, info := range found {
		ports[i] = Port{Name: info.Name, USB: info.USB, Path: info.Path, Product: info.Product, SerialNumber: info.SerialNumber}
	}
	return ports, nil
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
	var known, possible []Port
	for _, port := range ports {
		switch {
		case port.isKnownTo(board) && !port.isAdapter():
			known = append(known, port)
		case !port.carries(board) || !port.onUSB() || port.RunTime:
		case port.DFU && len(board.USB) == 0, port.isAdapter(), !port.DFU && len(port.LikelyBoards()) == 0:
			// Any USB serial port can lead to a UART, unless it is known as another board.
			possible = append(possible, port)
		}
	}
	if len(known) == 0 {
		known = possible
	}
	switch len(known) {
	case 0:
		return "", problem.Failed("no-port", "found no port for board %s", board.Name).
			WithHint("plug it in, name its port with --port ('fwpkg devices' lists them), or try --port sim")
	case 1:
		return known[0].Name, nil
	}
	described := make([]string, len(known))
	for i, port := range known {
		described[i] = port.describe()
	}
	return "", problem.BadInput("several-ports", "%d ports could lead to board %s: %s", len(known), board.Name, strings.Join(described, ", ")).
		WithHint("choose one, as in --port %s", known[0].Name)
}

// Present reports whether the port is there, without opening it. A serial
// adapter is present whether or not a chip is behind it; a simulator always is.
func Present(_ context.Context, port string) (bool, error) {
	parsed, err := parseAddress(port)
	switch {
	case err != nil:
		return false, err
	case parsed.kind == usbPort:
		devices, err := dfuPorts(usb.System(), false)
		return slices.ContainsFunc(devices, parsed.selects), err
	default:
		return parsed.kind == simulatedPort || serial.Exists(parsed.name), nil
	}
}

// selects reports whether a "usb" address allows the device.
func (a address) selects(device Port) bool {
	if a.usbPath == "" && a.usbID == (boards.USBID{}) {
		return !device.RunTime
	}
	return (a.usbPath == "" || a.usbPath == device.Path) && (a.usbID == boards.USBID{} || a.usbID == device.USB)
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
