package family

import (
	"context"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Serial is the serial ports, which can lead to a chip of any family that takes them.
var Serial = &PortKind{
	Name: "serial",
	Scheme: &Scheme{Parse: func(text string) (Address, error) {
		return serialAddress(serialName(text, runtime.GOOS)), nil
	}},
	List: listSerial,
	Present: func(_ context.Context, _ host.Host, address Address) (bool, error) {
		return serial.Exists(address.Name()), nil
	},
}

// SerialName is the name under which Host opens the port of a family that takes Serial.
func (e Endpoint) SerialName() string {
	if e.Simulation != nil {
		// It depends on the chip's state, which a replay does not have.
		name, _ := host.Exchange(e.Host, "name the simulated port", nil, func() ([]byte, error) { return []byte(e.Simulation.Computer.PortName()), nil })
		return string(name)
	}
	return e.Address.Name()
}

type serialAddress string

func (a serialAddress) Name() string { return string(a) }

func (a serialAddress) Place() string {
	if runtime.GOOS != "windows" {
		if target, err := filepath.EvalSymlinks(a.Name()); err == nil {
			return target
		}
	}
	return a.Name()
}

func (a serialAddress) Selects(port Port) bool { return port.Name == a.Place() }

func (serialAddress) CheckSocket() error { return nil }

var windowsPort = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?i)^(?:\\\\\.\\)?(COM\d+):?$`) })

// serialName gives Windows's spellings of one port (com3, COM3:, \\.\COM3) one form.
func serialName(text, system string) string {
	if system == "windows" {
		if match := windowsPort().FindStringSubmatch(text); match != nil {
			return strings.ToUpper(match[1])
		}
	}
	return text
}

func listSerial(computer host.Host) ([]Port, error) {
	found, err := computer.List()
	if err != nil {
		return nil, problem.Failed("cannot-list-ports", "cannot list the serial ports: %w", err)
	}
	ports := make([]Port, len(found))
	for i, info := range found {
		ports[i] = Port{Name: info.Name, USB: info.USB, Path: info.Path, Product: info.Product, SerialNumber: info.SerialNumber}
	}
	return ports, nil
}
