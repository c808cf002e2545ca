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
	return a.Choose(all, "DFU", "plug the board in with its bootloader running (an STM32: reset it with BOOT0 high)")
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
