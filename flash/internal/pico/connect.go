package pico

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Ports is the chips that are in their ROM, or run a program with the SDK's serial port.
var Ports = &family.PortKind{
	Name:   "picoboot",
	Scheme: family.USB,
	Advice: "a Pico takes --port usb",
	List:   func(computer host.Host) ([]family.Port, error) { return list(computer.USB()) },
	// Only the ROM counts, or a station would restart each unit that it had just started.
	Present: func(_ context.Context, computer host.Host, address family.Address) (bool, error) {
		ports, err := list(computer.USB())
		return slices.ContainsFunc(ports, func(port family.Port) bool { return !port.RunTime && address.Selects(port) }), err
	},
}

// ProgramPorts is the serial port of any program that restarts into the ROM at 1200
// baud. It is used only if it is named: an adapter never leads to the ROM.
var ProgramPorts = &family.PortKind{Name: "picoboot-program", Scheme: family.Serial.Scheme, Present: family.Serial.Present}

const holdBootsel = "plug the board in with its BOOTSEL button held"

// Connect finds the device that the endpoint means.
func Connect(_ context.Context, e family.Endpoint) (family.Opened, error) {
	d := &device{link: link{conn: usb.Closed}, host: e.Host, bus: e.Host.USB(), board: e.Board}
	switch address, onUSB := e.Address.(family.USBAddress); {
	case e.Simulation != nil:
		d.path = simchip.USBPath
		return family.Opened{Device: d}, nil
	case !onUSB:
		d.serialName = e.Address.Place()
		ports, _ := e.Host.List() // without a list, the port's name is all there is to go by
		for _, port := range ports {
			if port.Name == d.serialName {
				d.path, d.program = port.Path, port.USB
			}
		}
	case address.Alternate != "":
		return family.Opened{}, problem.BadInput("bad-port", "%s names an alternate setting, and PICOBOOT has none", address.Text).WithHint("write --port %s", address.Name())
	default:
		all, err := list(d.bus)
		if err != nil {
			return family.Opened{}, err
		}
		port, err := address.Choose(all, "PICOBOOT", holdBootsel)
		if err != nil {
			return family.Opened{}, err
		}
		d.path = port.Path
	}
	if d.path == "" {
		return family.Opened{Device: d}, nil
	}
	// Backups go by this name. After an interruption the chip is in its ROM, and has no serial port.
	return family.Opened{Device: d, Place: "usb:" + d.path}, nil
}

func list(bus usb.Bus) ([]family.Port, error) {
	devices, err := bus.List()
	var ports []family.Port
	for _, device := range devices {
		if _, isROM := picobootOf(device); isROM || isProgram(device) {
			ports = append(ports, family.Port{
				Name: "usb:" + device.Path, RunTime: !isROM,
				USB: boards.USBID(device.ID), Path: device.Path, Product: device.Name, SerialNumber: device.Serial,
			})
		}
	}
	return ports, err
}

func isProgram(device usb.Info) bool {
	return picospec.Find(func(c *picospec.Chip) bool { return c.Program == boards.USBID(device.ID) }) != nil
}

// picobootOf finds the interface, whose number depends on whether the drive is offered too.
func picobootOf(device usb.Info) (usb.Interface, bool) {
	if picospec.Find(func(c *picospec.Chip) bool { return c.Loader == boards.USBID(device.ID) }) != nil {
		for _, setting := range device.Interfaces {
			if setting.Class == picospec.InterfaceClass && setting.BulkIn != 0 && setting.BulkOut != 0 {
				return setting, true
			}
		}
	}
	return usb.Interface{}, false
}
