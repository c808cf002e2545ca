package dfusim_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/flash/sim"
)

// The driver's tests assert that there are no violations, which means something
// only if a careless host causes them.
func TestDFUDeviceStallsACarelessHost(t *testing.T) {
	type request struct {
		code  uint8
		block uint16
		data  []byte
	}
	status := request{dfuspec.GetStatus, 0, make([]byte, 6)}
	erase := request{dfuspec.Download, 0, []byte{0x41, 0, 0, 0, 0x08}}
	for _, c := range []struct {
		board, violation string
		requests         []request
	}{
		{"stm32f072xb", "before the poll timeout", []request{erase, status, status}},
		{"stm32f072xb", "in dfuDNLOAD-SYNC", []request{erase, erase}},
		{"stm32f072xb", "in dfuIDLE", []request{{dfuspec.ClearStatus, 0, nil}}},
		{"stm32f072xb", "in dfuUPLOAD-IDLE", []request{{dfuspec.Upload, 2, make([]byte, 4)}, erase}},
		{"stm32f072xb", "4096 bytes", []request{{dfuspec.Download, 2, make([]byte, 4096)}}},
		{"gd32vf103xb", "starting with 0x41", []request{{dfuspec.Download, 0, []byte{0x41}}}},
		{"dfu", "block 0 of the application was due", []request{{dfuspec.Download, 1, []byte{1}}}},
		{"dfu", "empty download", []request{{dfuspec.Download, 0, nil}}},
	} {
		chip, conn := openDFU(t, c.board)
		var err error
		for _, r := range c.requests {
			setup := usb.Setup{RequestType: usb.ClassToInterface, Request: r.code, Value: r.block}
			if r.code == dfuspec.GetStatus || r.code == dfuspec.Upload {
				setup.RequestType |= usb.In
			}
			_, err = conn.Control(setup, r.data)
		}
		if found := chip.Stats().Violations; !errors.Is(err, usb.ErrStall) || len(found) != 1 || !strings.Contains(found[0], c.violation) {
			t.Errorf("%s: error %v, violations %q; want %q", c.board, err, found, c.violation)
		}
	}
}

func openDFU(t *testing.T, name string) (*sim.Chip, usb.Conn) {
	t.Helper()
	board, err := boards.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	chip, err := sim.New(board, sim.Options{Protocol: boards.USBDFU})
	if err != nil {
		t.Fatal(err)
	}
	bus, _ := chip.Host().OpenUSB()
	devices, _ := bus.List()
	conn, err := bus.Open(devices[0])
	if err != nil || conn.Claim(0) != nil {
		t.Fatalf("cannot open the device: %v", err)
	}
	return chip, conn
}
