package pico

import (
	"errors"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picosim"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// desk is a computer with a Pico that runs its program, and its own oddities.
type desk struct {
	simchip.Computer
	// blind leaves the sockets out of the list of serial ports, as Windows does.
	blind bool
	// twin is a second such port, and openErr what opening the first ends with.
	twin    bool
	openErr error
	// neighbour is when another ROM is on the bus: "always", or "with it".
	neighbour string
}

func (d desk) List() ([]serial.Info, error) {
	ports, err := d.Computer.List()
	if d.twin {
		ports = append(ports, serial.Info{Name: "twin", USB: ports[0].USB, Path: "1-9"})
	}
	for i := range ports {
		if d.blind {
			ports[i].Path = ""
		}
	}
	return ports, err
}

func (d desk) Open(name string, mode serial.Mode) (serial.Port, error) {
	port, err := d.Computer.Open(name, mode)
	return port, errors.Join(err, d.openErr)
}

func (d desk) USB() usb.Bus { return deskBus{d.Computer.USB(), d.neighbour} }

type deskBus struct {
	usb.Bus
	neighbour string
}

func (b deskBus) List() ([]usb.Info, error) {
	devices, err := b.Bus.List()
	if b.neighbour == "always" || b.neighbour == "with it" && !slices.ContainsFunc(devices, isProgram) {
		devices = append(devices, usb.Info{Path: "1-7", ID: usb.ID{Vendor: 0x2E8A, Product: 3}, Interfaces: []usb.Interface{{Class: 0xFF, BulkIn: 0x84, BulkOut: 3}}})
	}
	return devices, err
}

func TestRestartOfARunningProgram(t *testing.T) {
	const socket = "usb:" + simchip.USBPath
	for name, c := range map[string]struct {
		desk
		port, code string
	}{
		"by socket":                    {desk{twin: true, neighbour: "with it"}, socket, ""},
		"by serial port":               {desk{neighbour: "with it"}, simchip.SerialName, ""},
		"gone while being opened":      {desk{openErr: problem.Failed("bad-port", "I/O error")}, socket, ""},
		"held by a monitor":            {desk{openErr: problem.Failed("port-busy", "in use")}, socket, "port-busy"},
		"not named":                    {desk{}, "usb", "no-port"},
		"with an alternate setting":    {desk{}, socket + ",alt=1", "bad-port"},
		"blind, by socket":             {desk{blind: true}, socket, ""},
		"blind, by socket, beside one": {desk{blind: true, twin: true}, socket, "no-port"},
		"blind, beside an older ROM":   {desk{blind: true, neighbour: "always"}, simchip.SerialName, ""},
		"blind, beside a new ROM":      {desk{blind: true, neighbour: "with it"}, simchip.SerialName, "several-ports"},
	} {
		t.Run(name, func(t *testing.T) {
			board, _ := boards.Find("pico")
			chip, err := simchip.New(board, picosim.Model(), simchip.Options{Protocol: boards.PICOBOOT, Faults: []string{"run-time"}})
			if err != nil {
				t.Fatal(err)
			}
			scheme := family.USB
			if c.Computer = (simchip.Computer{Chip: chip}); c.port == simchip.SerialName {
				scheme = family.Serial.Scheme
			}
			address, _ := scheme.Parse(c.port)
			opened, err := Connect(t.Context(), family.Endpoint{Host: c.desk, Board: board, Address: address})
			if err == nil {
				_, err = opened.Device.Identify(t.Context())
			}
			switch {
			case c.code == "" && (err != nil || opened.Device.(*device).path != simchip.USBPath), c.code != "" && !problem.Is(err, c.code):
				t.Errorf("got %v, want %q", err, c.code)
			case err == nil && !c.blind && opened.Place != socket:
				t.Errorf("its backups would go by %q", opened.Place)
			}
		})
	}
}
