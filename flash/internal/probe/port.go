package probe

import (
	"context"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// anyBoard takes the layout from the server's memory map.
const anyBoard = "probe"

// Servers is the GDB servers that are running already, on the network or in a probe.
var Servers = &family.PortKind{
	Name: "gdb", Scheme: &family.Scheme{Name: "gdb", Parse: parseServer, AnyBoard: anyBoard},
	Advice: "a debug probe takes --port gdb:HOST:PORT or openocd:CFG",
	List:   listProbes,
	Present: func(_ context.Context, _ host.Host, address family.Address) (bool, error) {
		// To try a socket would halt the chip, and end a server that serves one client.
		probe, onSerial := address.(serialAddress)
		return !onSerial || serial.Exists(probe.port.Name()), nil
	},
}

// dialler is the address of any kind of server.
type dialler interface {
	dial(context.Context, family.Endpoint) (wire, error)
}

// Connect reaches the endpoint's server, or starts it.
func Connect(ctx context.Context, e family.Endpoint) (opened family.Opened, err error) {
	var w wire
	if e.Simulation != nil {
		w, err = openSerial(e.Host, e.SerialName())
	} else {
		w, err = e.Address.(dialler).dial(ctx, e)
	}
	if err != nil {
		return opened, err
	}
	return family.Opened{Device: newDevice(w, e.Board)}, nil
}

func parseServer(text string) (family.Address, error) {
	_, rest, _ := strings.Cut(text, ":")
	if strings.ContainsAny(rest, `/\`) && !strings.Contains(rest, "://") || regexp.MustCompile(`(?i)^COM\d+:?$`).MatchString(rest) {
		port, err := family.Serial.Scheme.Parse(rest)
		return serialAddress{port}, err
	}
	name, service, err := net.SplitHostPort(rest)
	number, _ := strconv.Atoi(service)
	if err != nil || number < 1 || number > 0xFFFF {
		return nil, problem.BadInput("bad-port", "%q is not the address of a GDB server", text).
			WithHint("write gdb:HOST:PORT, such as gdb:localhost:3333, or a Black Magic Probe's port, such as gdb:/dev/ttyACM0 or gdb:COM3")
	}
	if name == "" {
		name = "localhost"
	}
	return socketAddress{text, strings.ToLower(name), strconv.Itoa(number)}, nil
}

// socketAddress is "gdb:HOST:PORT".
type socketAddress struct{ text, host, port string }

func (a socketAddress) Name() string { return a.text }

func (a socketAddress) Place() string {
	if a.host == "127.0.0.1" || a.host == "::1" {
		a.host = "localhost"
	}
	return "gdb:" + net.JoinHostPort(a.host, a.port)
}

func (socketAddress) Selects(family.Port) bool { return false }

func (socketAddress) CheckSocket() error { return nil }

const dialTimeout = 10 * time.Second

func (a socketAddress) dial(ctx context.Context, e family.Endpoint) (wire, error) {
	return openHosted(e.Host, func() (stream, error) { return a.connect(ctx) })
}

func (a socketAddress) connect(ctx context.Context) (stream, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", net.JoinHostPort(a.host, a.port))
	if ctx.Err() != nil && err != nil {
		return nil, ctx.Err()
	} else if err != nil {
		return nil, problem.Failed("no-port", "no GDB server can be reached at %s: %w", a.text, err).
			WithHint("start it first; OpenOCD and pyOCD listen on port 3333, probe-rs on 1337, st-util on 4242 and J-Link on 2331")
	}
	return newPipe(socket, socket, func() error { return errHungUp }), nil
}

// serialAddress is "gdb:SERIALPORT".
type serialAddress struct{ port family.Address }

func (a serialAddress) Name() string { return "gdb:" + a.port.Name() }

func (a serialAddress) Place() string { return "gdb:" + a.port.Place() }

func (a serialAddress) Selects(port family.Port) bool { return port.Name == a.Place() }

func (serialAddress) CheckSocket() error { return nil }

func (a serialAddress) dial(_ context.Context, e family.Endpoint) (wire, error) {
	return openSerial(e.Host, a.port.Name())
}

// openSerial asserts DTR, without which a Black Magic Probe is deaf. Its port is USB, and ignores the rate.
func openSerial(computer host.Host, name string) (wire, error) {
	port, err := computer.Open(name, serial.Mode{Baud: 115200})
	if err != nil {
		return nil, err
	}
	_ = port.Discard() // a port that has gone fails again at once
	return serialWire{port}, nil
}

var blackMagic = boards.USBID{Vendor: 0x1D50, Product: 0x6018}

// listProbes gives the first of each Black Magic Probe's two ports. The second is a UART.
func listProbes(computer host.Host) ([]family.Port, error) {
	all, err := family.Serial.List(computer)
	slices.SortStableFunc(all, func(a, b family.Port) int { return len(a.Name) - len(b.Name) }) // ttyACM9 before ttyACM10
	var probes []family.Port
	for _, port := range all {
		seen := slices.ContainsFunc(probes, func(p family.Port) bool { return p.SerialNumber == port.SerialNumber })
		if port.USB == blackMagic && !seen {
			port.Name = "gdb:" + port.Name
			probes = append(probes, port)
		}
	}
	return probes, err
}
