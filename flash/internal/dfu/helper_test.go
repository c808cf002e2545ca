package dfu_test

import (
	"bytes"
	"context"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/dfu"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	base = 0x08000000
	kib  = 1 << 10
)

// noise is data in which a misplaced or missing block shows.
var noise = conformance.Noise

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// board takes a built-in name, or the text of a board file.
func board(description string) *boards.Board {
	if strings.HasPrefix(description, "{") {
		return must(boards.Parse("own.json", []byte(description)))
	}
	return must(boards.Find(description))
}

// bench is a simulated chip, and the board that the driver is told to expect.
type bench struct {
	*testing.T
	chip     *sim.Chip
	expected *boards.Board
	// tamper, if set, stands between the driver and the simulated bus.
	tamper tamper
}

// newBench fails the test at its end if the driver broke any rule of the chip.
func newBench(t *testing.T, description string, faults ...string) *bench {
	t.Helper()
	b := &bench{T: t, expected: board(description)}
	b.chip = must(sim.New(b.expected, sim.Options{Protocol: boards.USBDFU, Faults: faults}))
	t.Cleanup(func() {
		if violations := b.chip.Stats().Violations; len(violations) > 0 {
			t.Errorf("violations: %q", violations)
		}
	})
	return b
}

// device plugs the chip in afresh.
func (b *bench) device() flash.Device {
	bus, path := b.chip.Host().OpenUSB()
	return dfu.New(tamperedBus{bus, b.tamper}, path, b.expected)
}

func (b *bench) open() (*flash.Session, error) {
	return flash.Open(b.Context(), b.device(), flash.Options{Board: b.expected, Port: "sim", StateFolder: b.TempDir()})
}

func (b *bench) identify() flash.Chip {
	b.Helper()
	session, err := b.open()
	if err != nil {
		b.Fatal(err)
	}
	defer session.Close()
	return session.Chip()
}

func request(address uint64, data []byte) flash.Request {
	return flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: conformance.Image(address, data)}}}
}

func (b *bench) run(request flash.Request) (flash.Result, error) {
	return flashDevice(b.Context(), b.device(), b.TempDir(), request)
}

func flashDevice(ctx context.Context, device flash.Device, stateFolder string, request flash.Request) (flash.Result, error) {
	session, err := flash.Open(ctx, device, flash.Options{Port: "sim", StateFolder: stateFolder})
	if err != nil {
		return flash.Result{}, err
	}
	defer session.Close()
	plan, err := session.Plan(ctx, request)
	if err != nil {
		return flash.Result{}, err
	}
	return session.Execute(ctx, plan)
}

// succeeds runs a request, and checks the chip itself as well as the verdict.
func (b *bench) succeeds(request flash.Request, verified bool) flash.Result {
	b.Helper()
	result, err := b.run(request)
	if err != nil || result.Verified != verified {
		b.Fatalf("verified %v, want %v; error %v", result.Verified, verified, err)
	}
	image := request.Contents[0].Image
	for _, r := range image.Ranges() {
		b.holds(r.Start, image.Read(r, 0))
	}
	return result
}

// fails expects an error with the code, and each text in its message or hint.
func (b *bench) fails(request flash.Request, code string, texts ...string) {
	b.Helper()
	result, err := b.run(request)
	if !problem.Is(err, code) || result.Verified {
		b.Fatalf("verified %v, error %v; want %s", result.Verified, problem.List(err), code)
	}
	for _, text := range texts {
		if said := err.Error() + "\n" + problem.From(err).Hint(); !strings.Contains(said, text) {
			b.Errorf("%q lacks %q", said, text)
		}
	}
}

// refuses is fails with the chip untouched.
func (b *bench) refuses(request flash.Request, code string, texts ...string) {
	b.Helper()
	before := b.chip.Stats()
	b.fails(request, code, texts...)
	if after := b.chip.Stats(); after.SectorsErased != before.SectorsErased || after.BytesWritten != before.BytesWritten {
		b.Errorf("the refusal came after changes: %+v", after)
	}
}

func (b *bench) poke(address uint64, data []byte) {
	b.Helper()
	if err := b.chip.Poke(region.Flash, address, data); err != nil {
		b.Fatal(err)
	}
}

func (b *bench) holds(address uint64, want []byte) {
	b.Helper()
	if r := region.Span(address, uint64(len(want))); !bytes.Equal(b.chip.Peek(region.Flash, r), want) {
		b.Errorf("the chip does not hold what it should at %v", r)
	}
}

// tamper makes the simulated device into one that the simulator does not have.
type tamper struct {
	describe func(*usb.Info)
	control  func(conn usb.Conn, setup usb.Setup, data []byte) (int, error)
}

type tamperedBus struct {
	usb.Bus
	tamper
}

func (b tamperedBus) List() ([]usb.Info, error) {
	devices, err := b.Bus.List()
	if b.describe != nil && len(devices) > 0 {
		b.describe(&devices[0])
	}
	return devices, err
}

func (b tamperedBus) Open(info usb.Info) (usb.Conn, error) {
	conn, err := b.Bus.Open(info)
	if err != nil || b.control == nil {
		return conn, err
	}
	return tamperedConn{conn, b.tamper}, nil
}

type tamperedConn struct {
	usb.Conn
	tamper
}

func (c tamperedConn) Control(setup usb.Setup, data []byte) (int, error) {
	return c.control(c.Conn, setup, data)
}

// rewording replaces text in the device's strings.
func rewording(oldNew ...string) tamper {
	return tamper{control: func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if err != nil || setup.RequestType != usb.In || setup.Value == usb.TypeString<<8 {
			return n, err
		}
		text := strings.ReplaceAll(string(data[2:n]), "\x00", "")
		wide := strings.Join(strings.Split(strings.NewReplacer(oldNew...).Replace(text), ""), "\x00") + "\x00"
		data[0] = byte(2 + copy(data[2:], wide))
		return int(data[0]), nil
	}}
}
