package dfu

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// listedBus has devices that can be listed, and panics if one is opened.
type listedBus struct {
	usb.Bus
	devices []usb.Info
}

func (b listedBus) List() ([]usb.Info, error) { return b.devices, nil }

func dfuDevice(path string, vendor, product uint16, protocol uint8) usb.Info {
	return usb.Info{Path: path, ID: usb.ID{Vendor: vendor, Product: product}, Interfaces: []usb.Interface{
		{Class: 0x0E}, {Number: 1, Class: dfuspec.Class, SubClass: dfuspec.SubClass, Protocol: protocol},
	}}
}

func TestChoosingAmongDFUDevices(t *testing.T) {
	keyboard := usb.Info{Path: "1-1", Interfaces: []usb.Interface{{Class: 3}}}
	webcam := dfuDevice("1-5", 0x04F2, 0xB6DD, dfuspec.ProtocolRunTime)
	rom := dfuDevice("1-2.3", 0x0483, 0xDF11, dfuspec.ProtocolDFUMode)
	other := dfuDevice("2-1", 0x1209, 0x0001, dfuspec.ProtocolDFUMode)
	for _, c := range []struct {
		port    string
		devices []usb.Info
		// want is the port chosen, or an error's code and a piece of its text.
		want, said string
	}{
		{"usb", []usb.Info{keyboard, webcam, rom}, "usb:1-2.3", ""},
		{"usb", []usb.Info{keyboard, webcam}, "no-port", "usb:1-5 (04f2:b6dd)"},
		{"usb", nil, "no-port", "BOOT0"},
		{"usb", []usb.Info{rom, other}, "several-ports", "usb:1-2.3 (0483:df11), usb:2-1 (1209:0001)"},
		{"usb:2-1", []usb.Info{rom, other}, "usb:2-1", ""},
		{"usb:2-1,alt=1", []usb.Info{rom, other}, "usb:2-1", ""},
		{"usb:0483:DF11", []usb.Info{rom, other}, "usb:1-2.3", ""},
		{"usb:04f2:b6dd", []usb.Info{rom, webcam}, "usb:1-5", ""},
		{"usb:1-2", []usb.Info{rom}, "no-port", "usb:1-2.3"},
		{"usb:1-1", []usb.Info{keyboard}, "no-port", "usb:1-1"},
		{"usb,alt=", nil, "bad-port", "alt=NUMBER"},
		{"usb,paced", nil, "bad-port", "alt=NUMBER"},
	} {
		var chosen family.Port
		parsed, err := family.USB.Parse(c.port)
		if err == nil {
			chosen, err = chooseDFU(listedBus{devices: c.devices}, parsed.(family.USBAddress))
		}
		got, said := chosen.Name, ""
		if err != nil {
			got, said = problem.From(err).Code(), err.Error()+" "+problem.From(err).Hint()
		}
		if got != c.want || !strings.Contains(said, c.said) {
			t.Errorf("%s among %v: %s %s; want %s %s", c.port, c.devices, got, said, c.want, c.said)
		}
	}
}
