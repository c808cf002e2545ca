package connect

import (
	"context"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu"
	"github.com/fwpkg/fwpkg/flash/internal/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// openDFU also returns the port's canonical name.
func openDFU(_ context.Context, e endpoint) (flash.Device, string, error) {
	if e.alternate != "" {
		e.board.DFU.Alternate = e.alternate // the endpoint's own copy
	}
	if e.chip != nil {
		bus, path := e.chip.Host().OpenUSB()
		return dfu.New(bus, path, e.board), e.canonical(), nil
	}
	bus := usb.System()
	device, err := chooseDFU(bus, e.address)
	if err != nil {
		return nil, "", err
	}
	return dfu.New(bus, device.Path, e.board), device.Name, nil
}

// chooseDFU returns the one device that the address allows.
func chooseDFU(bus usb.Bus, a address) (Port, error) {
	all, err := dfuPorts(bus, false)
	if err != nil {
		return Port{}, err
	}
	switch allowed := slices.DeleteFunc(slices.Clone(all), func(device Port) bool { return !a.selects(device) }); len(allowed) {
	case 1:
		return allowed[0], nil
	case 0:
		hint := "plug the board in with its bootloader running (an STM32: reset it with BOOT0 high), or add --wait"
		if len(all) > 0 {
			hint = "found " + describeAll(all) + "; name one with --port, and if it is running its program it is asked to detach"
		}
		return Port{}, problem.Failed("no-port", "found no DFU bootloader at %s", a.text).WithHint("%s", hint)
	default:
		return Port{}, problem.BadInput("several-ports", "%d DFU devices match %s: %s", len(allowed), a.text, describeAll(allowed)).
			WithHint("choose one, as in --port %s", allowed[0].Name)
	}
}

func describeAll(ports []Port) string {
	described := make([]string, len(ports))
	for i, port := range ports {
		described[i] = port.describe()
	}
	return strings.Join(described, ", ")
}

// dfuPorts lists the devices with a DFU interface. With named, bootloaders whose
// strings the system does not keep are opened and asked.
func dfuPorts(bus usb.Bus, named bool) ([]Port, error) {
	devices, err := bus.List()
	var ports []Port
	for _, device := range devices {
		function, isDFU := dfuspec.Find(device)
		if !isDFU {
			continue
		}
		if named && !function.RunTime() {
			device = usb.Describe(bus, device)
		}
		ports = append(ports, Port{
			Name: "usb:" + device.Path, DFU: true, RunTime: function.RunTime(),
			USB: boards.USBID(device.ID), Path: device.Path, Product: device.Name, SerialNumber: device.Serial,
		})
	}
	return ports, err
}
