package serial

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"

	native "go.bug.st/serial"

	"github.com/fwpkg/fwpkg/flash/internal/filelock"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// cancelPoll bounds how long a blocked read overlooks Ctrl-C.
	cancelPoll = 50 * time.Millisecond
	// stallTime is how long a port may take no bytes, beyond their time on the wire.
	stallTime = 2 * time.Second
)

// systemPort is a port of the operating system.
type systemPort struct {
	name string
	mode Mode
	port native.Port
	node *node
	// linesDriven says that the wiring is fwpkg's to look after.
	linesDriven bool
}

// Open opens a port for this process alone. Its errors have the codes
// "no-port", "port-busy", "port-permission" and "bad-port".
func Open(name string, mode Mode) (Port, error) {
	node, err := claim(name)
	if err != nil {
		return nil, openError(name, err)
	}
	settings := mode.settings()
	port, err := openNative(name, settings)
	if err != nil && mode.EvenParity && isPseudoTerminal(name) {
		// A pty has no parity, and some kernels refuse the attempt to set it.
		settings.Parity = native.NoParity
		port, err = openNative(name, settings)
	}
	if err != nil {
		_ = node.close()
		return nil, openError(name, err)
	}
	return &systemPort{name: name, mode: mode, port: port, node: node}, nil
}

func (m Mode) settings() *native.Mode {
	settings := &native.Mode{BaudRate: m.Baud, DataBits: 8}
	if m.EvenParity {
		settings.Parity = native.EvenParity
	}
	return settings
}

func openError(name string, err error) error {
	is := func(code native.PortErrorCode) bool {
		failure, ok := errors.AsType[*native.PortError](err)
		return ok && failure.Code() == code
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), is(native.PortNotFound):
		return problem.Failed("no-port", "there is no serial port %s", name).
			WithHint("check the cable; 'fwpkg devices' lists the ports, and --wait waits for one")
	case errors.Is(err, filelock.ErrHeld), errors.Is(err, syscall.EBUSY), is(native.PortBusy):
		return problem.Failed("port-busy", "%s is in use by another fwpkg or another program", name).
			WithHint("let that finish, or close the serial monitor that holds the port")
	case errors.Is(err, fs.ErrPermission), is(native.PermissionDenied):
		denied := problem.Failed("port-permission", "no permission to open %s", name)
		if runtime.GOOS == "linux" {
			return denied.WithHint("join the port's group (`sudo usermod -aG dialout $USER`; uucp on Arch), then log in again")
		}
		return denied
	case is(native.InvalidSerialPort) && strings.HasSuffix(err.Error(), syscall.ENOTTY.Error()):
		return problem.BadInput("bad-port", "%s is not a serial port", name).
			WithHint("'fwpkg devices' lists the ports; a simulator's state file is given as sim:FILE")
	case is(native.InvalidSpeed):
		return problem.BadInput("bad-baud", "%s does not support this baud rate", name).WithHint("try --baud 115200")
	default:
		return problem.Failed("bad-port", "cannot use %s as a serial port: %w", name, err).
			WithHint("'fwpkg devices' lists the ports")
	}
}

// Disconnected is the error of a port that has gone.
func Disconnected(name string) error {
	return problem.Failed("disconnected", "%s was disconnected", name).
		WithHint("check the cable and the board's power, then run the command again")
}

func (p *systemPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	filled, deadline := 0, time.Now().Add(timeout)
	for filled < len(buffer) {
		if err := ctx.Err(); err != nil {
			return filled, err
		}
		// The port gets one more look after the deadline, so that a stall of this
		// process is not taken for silence.
		left := time.Until(deadline)
		if p.port.SetReadTimeout(min(max(left, time.Millisecond), cancelPoll)) != nil {
			return filled, Disconnected(p.name)
		}
		count, err := p.port.Read(buffer[filled:])
		switch {
		case err != nil:
			return filled, Disconnected(p.name)
		case count > 0:
			filled, deadline = filled+count, time.Now().Add(timeout)
		case left <= 0:
			return filled, os.ErrDeadlineExceeded
		}
	}
	return filled, nil
}

func (p *systemPort) Write(ctx context.Context, data []byte) error {
	for len(data) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		patience := stallTime + time.Duration(len(data))*p.mode.ByteTime()
		count, err := p.writeSome(ctx, data, time.Now().Add(patience))
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return problem.Failed("port-stalled", "%s has accepted no bytes for %v", p.name, patience.Round(time.Second)).
				WithHint("its output is stopped, or the device behind it has hung: plug it in again, or restart the program that provides the port")
		case err != nil:
			return cmp.Or(ctx.Err(), Disconnected(p.name))
		}
		data = data[count:]
	}
	return nil
}

func (p *systemPort) Discard() error {
	if p.port.ResetInputBuffer() != nil {
		return Disconnected(p.name)
	}
	return nil
}

func (p *systemPort) SetDTR(asserted bool) error { return p.lineError(p.port.SetDTR(asserted)) }
func (p *systemPort) SetRTS(asserted bool) error { return p.lineError(p.port.SetRTS(asserted)) }
func (p *systemPort) SetLines(lines Lines) error { return p.lineError(p.setLines(lines)) }

func (p *systemPort) SetBaud(baud int) error {
	mode := p.mode
	mode.Baud = baud
	if p.port.SetMode(mode.settings()) != nil {
		return p.refusal()
	}
	p.mode = mode
	return nil
}

func (p *systemPort) lineError(err error) error {
	if err != nil {
		return p.refusal()
	}
	p.linesDriven = true
	return nil
}

// refusal tells a port that lacks something from one that has gone: drivers
// refuse with many different errors, but only a live port can be flushed.
func (p *systemPort) refusal() error {
	if err := p.Discard(); err != nil {
		return err
	}
	return errors.ErrUnsupported
}

func (p *systemPort) Sleep(ctx context.Context, duration time.Duration) error {
	return Sleep(ctx, duration)
}

func (p *systemPort) Now() time.Time { return time.Now() }

func (p *systemPort) Close() error {
	p.leaveLines()
	if !p.node.drained() {
		_ = p.port.ResetOutputBuffer() // or closing would wait half a minute for these bytes
	}
	return errors.Join(p.port.Close(), p.node.close())
}

// leaveLines overrules the system, which releases both lines at the last close.
// The ruling outlasts this process, so it is lifted when no line needs it: an
// Arduino is reset by the next open only if DTR was low before. A port whose
// lines were left alone keeps its owner's setting. Errors mean a port that has
// no lines, or has gone.
func (p *systemPort) leaveLines() {
	switch idle := p.mode.Idle; {
	case idle != Lines{}:
		_, _ = p.port.SetDTR(idle.DTR), p.port.SetRTS(idle.RTS)
		p.node.hangUpAtClose(false)
	case p.linesDriven:
		p.node.hangUpAtClose(true)
	}
}
