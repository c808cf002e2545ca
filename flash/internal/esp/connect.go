package esp

import (
	"context"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// The ports that a chip makes itself: USB-Serial/JTAG, and the ROM of an S2 or S3 on USB OTG.
var (
	serialJTAG = boards.USBID{Vendor: 0x303A, Product: 0x1001}
	ownPorts   = []boards.USBID{serialJTAG, {Vendor: 0x303A, Product: 0x0002}, {Vendor: 0x303A, Product: 0x0009}}
)

// Connect opens the endpoint's serial port at the rate that the ROM starts with.
func Connect(_ context.Context, e family.Endpoint) (family.Opened, error) {
	wiring, err := serial.ParseWiring(e.Board.Reset)
	if err != nil {
		return family.Opened{}, err
	}
	d := &device{host: e.Host, board: e.Board, wiring: wiring, socket: socketOf(e), fastBaud: e.Board.Baud}
	if d.isOwnPort() {
		d.fastBaud = d.slowBaud() // USB runs at its own speed, whatever is set
	}
	if err := d.open(d.socket.Name); err != nil {
		return family.Opened{}, err
	}
	return family.Opened{Device: d}, nil
}

// socketOf adds to the port's name what the system knows of it, if anything.
func socketOf(e family.Endpoint) serial.Info {
	ports, _ := e.Host.List() // a port that is not listed is taken for an adapter
	for _, port := range ports {
		if e.Simulation != nil || e.Address.Selects(family.Port{Name: port.Name}) {
			port.Name = e.SerialName()
			return port
		}
	}
	return serial.Info{Name: e.SerialName()}
}

func (d *device) isOwnPort() bool { return slices.Contains(ownPorts, d.socket.USB) }

func (d *device) slowBaud() int { return min(d.board.Baud, espspec.BootBaud) }

func (d *device) open(name string) error {
	port, err := d.host.Open(name, serial.Mode{Baud: d.slowBaud(), Idle: serial.IdleLines(d.board.Reset)})
	if err == nil {
		d.link, d.isOpen = link{port: port, baud: d.slowBaud()}, true
	}
	return err
}

const (
	// returnTime is how long a chip's own port may take to come back after a reset.
	returnTime = 3 * time.Second
	returnPoll = 100 * time.Millisecond
)

// reopen closes the port and opens it again. A chip's own port may come back
// under another name, and is then known by its place on the bus.
func (d *device) reopen(ctx context.Context) error {
	_ = d.closePort() // it may have gone
	for deadline := d.host.Now().Add(returnTime); ; {
		err := d.open(d.nameNow())
		if err == nil || !d.isOwnPort() || d.host.Now().After(deadline) {
			return err
		}
		if err := d.host.Sleep(ctx, returnPoll); err != nil {
			return err
		}
	}
}

func (d *device) nameNow() string {
	if d.isOwnPort() && d.socket.Path != "" {
		ports, _ := d.host.List() // without a list there is only the old name
		for _, port := range ports {
			if port.Path == d.socket.Path && port.USB == d.socket.USB {
				return port.Name
			}
		}
	}
	return d.socket.Name
}

func (d *device) closePort() error {
	if !d.isOpen {
		return nil
	}
	d.isOpen, d.active = false, false
	return d.port.Close()
}

// partingTime keeps Ctrl-C prompt while the ROM is busy erasing.
const partingTime = 500 * time.Millisecond

// Close leaves the ROM at the rate where the next run looks for it, in case the lines reset nothing.
func (d *device) Close() error {
	if d.active {
		ctx, cancel := context.WithTimeout(context.Background(), partingTime)
		defer cancel()
		_ = d.slowDown(ctx) // at worst the chip needs a reset by hand
	}
	return d.closePort()
}
