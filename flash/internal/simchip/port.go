package simchip

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// hostPort is the host's end of a simulated serial line.
type hostPort struct {
	Computer
	dtr, rts     bool
	idle         serial.Lines
	sendingUntil time.Duration
}

// OpenSerial plugs a serial port into the chip.
func (c Computer) OpenSerial(mode serial.Mode) (serial.Port, error) {
	c.Lock()
	defer c.Unlock()
	if c.model.Firmware == nil {
		return nil, c.NeedSerial()
	}
	c.CatchUp()
	line := c.serialLine()
	if line.host != nil {
		return nil, problem.Failed("port-busy", "the simulated port is already open")
	}
	c.PlugIn()
	line.Mode, line.output, line.Time = mode, nil, max(line.Time, c.HostTime)
	if err := line.Firmware.Open(); err != nil {
		return nil, err
	}
	port := &hostPort{Computer: c, idle: mode.Idle}
	line.host = port
	_ = port.setLines(true, true) // a port may lack them
	return port, nil
}

// NeedSerial fails for a chip that has no bootloader on a serial line.
func (c *Chip) NeedSerial() error {
	if c.model.Firmware == nil || c.model.USB != nil {
		return problem.BadInput("cannot-simulate", "the %s protocol does not run over a serial port", c.protocol).
			WithHint("use --port sim, which simulates USB devices too")
	}
	return nil
}

// check says whether the port can still be used.
func (p *hostPort) check() error {
	p.CatchUp()
	if p.uart.host != p || p.Link == LinkUnplugged {
		return serial.Disconnected("the simulated port")
	}
	return p.state.err
}

func (p *hostPort) Write(ctx context.Context, data []byte) error {
	p.Lock()
	defer p.Unlock()
	if err := cmp.Or(ctx.Err(), p.check()); err != nil {
		return err
	}
	p.sendingUntil = p.uart.deliver(data, max(p.sendingUntil, p.HostTime))
	return nil
}

func (p *hostPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	p.Lock()
	defer p.Unlock()
	if err := p.HoldIfPaused(ctx); err != nil {
		return 0, err
	}
	if err := p.check(); err != nil {
		return 0, err
	}
	line, count, latest := p.uart, 0, p.HostTime
	for ; count < len(buffer) && count < len(line.output) && line.output[count].arrival <= latest+timeout; count++ {
		buffer[count], latest = line.output[count].value, max(latest, line.output[count].arrival)
	}
	line.output = line.output[:copy(line.output, line.output[count:])]
	if count == len(buffer) {
		return count, p.WaitUntil(ctx, latest)
	}
	if err := p.WaitUntil(ctx, latest+timeout); err != nil {
		return count, err
	}
	return count, os.ErrDeadlineExceeded
}

// Discard drops only what has arrived: a late reply still comes.
func (p *hostPort) Discard() error {
	p.Lock()
	defer p.Unlock()
	if err := p.check(); err != nil {
		return err
	}
	for line := p.uart; len(line.output) > 0 && line.output[0].arrival <= p.HostTime; {
		line.output = line.output[1:]
	}
	return nil
}

func (p *hostPort) SetDTR(asserted bool) error {
	p.Lock()
	defer p.Unlock()
	return p.setLines(asserted, p.rts)
}

func (p *hostPort) SetRTS(asserted bool) error {
	p.Lock()
	defer p.Unlock()
	return p.setLines(p.dtr, asserted)
}

func (p *hostPort) SetLines(lines serial.Lines) error {
	p.Lock()
	defer p.Unlock()
	return p.setLines(lines.DTR, lines.RTS)
}

func (p *hostPort) SetBaud(baud int) error {
	p.Lock()
	defer p.Unlock()
	if err := p.check(); err != nil {
		return err
	}
	p.uart.Mode.Baud = baud
	return nil
}

func (p *hostPort) setLines(dtr, rts bool) error {
	if err := p.check(); err != nil {
		return err
	}
	if p.HasFault(FaultNoModemLines) {
		return errors.ErrUnsupported
	}
	p.dtr, p.rts = dtr, rts
	p.uart.Time = max(p.uart.Time, p.HostTime)
	p.uart.Firmware.Lines(dtr, rts)
	return nil
}

// Close leaves the chip as it is, so that a port can be opened to it again.
func (p *hostPort) Close() error {
	p.Lock()
	defer p.Unlock()
	_ = p.setLines(p.idle.DTR, p.idle.RTS) // a port may lack them, or be gone
	if p.uart.host == p {
		p.uart.host = nil
	}
	return nil
}
