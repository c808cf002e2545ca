package sim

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
	computer
	dtr, rts     bool
	sendingUntil time.Duration
}

func (c computer) OpenSerial(mode serial.Mode) (serial.Port, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.needSerial(); err != nil {
		return nil, err
	}
	c.catchUp()
	line := c.serialLine()
	if line.host != nil {
		return nil, problem.Failed("port-busy", "the simulated port is already open")
	}
	c.plugIn()
	line.mode, line.output, line.time = mode, nil, max(line.time, c.now)
	if err := line.firmware.open(); err != nil {
		return nil, err
	}
	port := &hostPort{computer: c}
	line.host = port
	_ = port.setLines(true, true) // a port may lack them
	return port, nil
}

func (c *Chip) needSerial() error {
	if !c.protocol.Serial() {
		return problem.BadInput("cannot-simulate", "the %s protocol does not run over a serial port", c.protocol).
			WithHint("use --port sim, which simulates USB devices too")
	}
	return nil
}

// check says whether the port can still be used.
func (p *hostPort) check() error {
	p.catchUp()
	if p.uart.host != p || p.link == linkUnplugged {
		return serial.Disconnected("the simulated port")
	}
	return p.state.err
}

func (p *hostPort) Write(ctx context.Context, data []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := cmp.Or(ctx.Err(), p.check()); err != nil {
		return err
	}
	p.sendingUntil = p.uart.deliver(data, max(p.sendingUntil, p.now))
	return nil
}

func (p *hostPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.holdIfPaused(ctx); err != nil {
		return 0, err
	}
	if err := p.check(); err != nil {
		return 0, err
	}
	line, count, latest := p.uart, 0, p.now
	for ; count < len(buffer) && count < len(line.output) && line.output[count].arrival <= latest+timeout; count++ {
		buffer[count], latest = line.output[count].value, max(latest, line.output[count].arrival)
	}
	line.output = line.output[:copy(line.output, line.output[count:])]
	if count == len(buffer) {
		return count, p.waitUntil(ctx, latest)
	}
	if err := p.waitUntil(ctx, latest+timeout); err != nil {
		return count, err
	}
	return count, os.ErrDeadlineExceeded
}

// Discard drops only what has arrived: a late reply still comes.
func (p *hostPort) Discard() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.check(); err != nil {
		return err
	}
	for line := p.uart; len(line.output) > 0 && line.output[0].arrival <= p.now; {
		line.output = line.output[1:]
	}
	return nil
}

func (p *hostPort) SetDTR(asserted bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.setLines(asserted, p.rts)
}

func (p *hostPort) SetRTS(asserted bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.setLines(p.dtr, asserted)
}

func (p *hostPort) setLines(dtr, rts bool) error {
	if err := p.check(); err != nil {
		return err
	}
	if p.hasFault(faultNoModemLines) {
		return errors.ErrUnsupported
	}
	p.dtr, p.rts = dtr, rts
	p.uart.time = max(p.uart.time, p.now)
	p.uart.firmware.lines(dtr, rts)
	return nil
}

// Close leaves the chip as it is, so that a port can be opened to it again.
func (p *hostPort) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.setLines(false, false) // a port may lack them, or be gone
	if p.uart.host == p {
		p.uart.host = nil
	}
	return nil
}
