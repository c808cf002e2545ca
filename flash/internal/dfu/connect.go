package dfu

import (
	"cmp"
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Ports is the USB devices that have a DFU interface.
var Ports = &family.PortKind{
	Name:     "dfu",
	Scheme:   family.USB,
	Advice:   "DFU takes --port usb",
	AnyBoard: "dfu",
	Settings: []string{"alt"},
	List:     func(computer host.Host) ([]family.Port, error) { return dfuPorts(computer.USB(), true) },
	Present: func(_ context.Context, computer host.Host, address family.Address) (bool, error) {
		devices, err := dfuPorts(computer.USB(), false)
		return slices.ContainsFunc(devices, address.Selects), err
	},
}

// Connect finds the device that the endpoint means.
func Connect(_ context.Context, e family.Endpoint) (family.Opened, error) {
	bus := e.Host.USB()
	if e.Simulation != nil {
		e.Board.DFU.Alternate = cmp.Or(e.Simulation.Settings["alt"], e.Board.DFU.Alternate)
		return family.Opened{Device: New(bus, simchip.USBPath, e.Board)}, nil
	}
	address := e.Address.(family.USBAddress)
	device, err := chooseDFU(bus, address)
	if err != nil {
		return family.Opened{}, err
	}
	e.Board.DFU.Alternate = cmp.Or(address.Alternate, e.Board.DFU.Alternate)
	return family.Opened{Device: New(bus, device.Path, e.Board), Place: device.Name}, nil
}

// chooseDFU returns the one device that the address allows.
func chooseDFU(bus usb.Bus, a family.USBAddress) (family.Port, error) {
	all, err := dfuPorts(bus, false)
	if err != nil {
		return family.Port{}, err
	}
	switch allowed := slices.DeleteFunc(slices.Clone(all), func(device family.Port) bool { return !a.Selects(device) }); len(allowed) {
	case 1:
		return allowed[0], nil
	case 0:
		hint := "plug the board in with its bootloader running (an STM32: reset it with BOOT0 high), or add --wait"
		if len(all) > 0 {
			hint = "found " + family.Describe(all...) + "; name one with --port, and if it is running its program it is asked to detach"
		}
		return family.Port{}, problem.Failed("no-port", "found no DFU bootloader at %s", a.Text).WithHint("%s", hint)
	default:
		return family.Port{}, problem.BadInput("several-ports", "%d DFU devices match %s: %s", len(allowed), a.Text, family.Describe(allowed...)).
			WithHint("choose one, as in --port %s", allowed[0].Name)
	}
}

// dfuPorts lists the devices with a DFU interface. With named, bootloaders whose
// strings the system does not keep are opened and asked.
func dfuPorts(bus usb.Bus, named bool) ([]family.Port, error) {
	devices, err := bus.List()
	var ports []family.Port
	for _, device := range devices {
		function, isDFU := dfuspec.Find(device)
		if !isDFU {
			continue
		}
		if named && !function.RunTime() {
			device = usb.Describe(bus, device)
		}
		ports = append(ports, family.Port{
			Name: "usb:" + device.Path, DFU: true, RunTime: function.RunTime(),
			USB: boards.USBID(device.ID), Path: device.Path, Product: device.Name, SerialNumber: device.Serial,
		})
	}
	return ports, err
}
