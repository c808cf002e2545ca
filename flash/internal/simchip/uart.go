package simchip

import (
	"context"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// Firmware is a serial bootloader, driven by events. It never blocks: it looks
// at UART.Time to see what has happened meanwhile, such as a watchdog firing.
type Firmware interface {
	// Restart puts the chip into its bootloader, ready to listen at once, as a
	// person at the board would. It is called for a new chip, and for each new
	// client of a pseudo-terminal.
	Restart()
	// Open says that the host opens the port, with UART.Mode. An error fails that.
	Open() error
	// Lines says that DTR or RTS may have changed. Opening asserts both, and
	// closing leaves them as Mode.Idle says.
	Lines(dtr, rts bool)
	// Receive delivers a byte, once the firmware is no longer busy.
	Receive(b byte)
}

// UART is the chip's end of a serial line.
type UART struct {
	*Chip
	Firmware Firmware
	// Mode is how the host has set up its port.
	Mode serial.Mode
	// Time is the chip's own modelled time. It is ahead of the host's while the
	// chip is busy. Arrival is when the byte being received came in.
	Time, Arrival time.Duration
	// host is the open port, if any.
	host *hostPort
	// output is on its way to the host; the wire is taken until SendingUntil.
	output       []timedByte
	SendingUntil time.Duration
}

type timedByte struct {
	value   byte
	arrival time.Duration
}

// Send queues bytes for the host.
func (u *UART) Send(data ...byte) {
	byteTime := u.Mode.ByteTime()
	u.SendingUntil = max(u.SendingUntil, u.Time)
	for _, value := range data {
		u.SendingUntil += byteTime
		u.output = append(u.output, timedByte{value, u.SendingUntil})
	}
	u.Stats.Wire += time.Duration(len(data)) * byteTime
}

// Busy accounts for erasing or programming.
func (u *UART) Busy(duration time.Duration) {
	u.Time += duration
	u.Stats.Busy += duration
}

// Interrupt ends the chip's work and its sending at the host's time, as a reset does.
func (u *UART) Interrupt() {
	u.output = slices.DeleteFunc(u.output, func(b timedByte) bool { return b.arrival > u.HostTime })
	u.Time, u.SendingUntil = u.HostTime, u.HostTime
}

// IsOpen reports whether the host has the port open.
func (u *UART) IsOpen() bool { return u.host != nil }

// DropPort makes the host's open port vanish, as when a USB device leaves.
func (u *UART) DropPort() { u.host = nil }

// XOR is the checksum of several serial protocols.
func XOR(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}

// deliver carries the host's bytes over the wire, from the time at which the
// wire is free, and returns when it is free again.
func (u *UART) deliver(data []byte, from time.Duration) time.Duration {
	byteTime := u.Mode.ByteTime()
	u.Stats.Wire += time.Duration(len(data)) * byteTime
	for _, b := range data {
		from += byteTime
		u.Arrival, u.Time = from, max(u.Time, from)
		if u.Link == LinkUp {
			u.Firmware.Receive(b)
		}
	}
	return from
}

// serialLine returns the chip's UART, starting its firmware on first use.
func (c *Chip) serialLine() *UART {
	if c.uart == nil {
		c.uart = &UART{Chip: c, Time: c.HostTime, Mode: serial.Mode{Baud: c.Board.Baud, EvenParity: c.model.EvenParity}}
		c.uart.Firmware = c.model.Firmware(c.uart)
		c.uart.Firmware.Restart()
	}
	return c.uart
}

// Exchange gives the chip the bytes of a terminal's client, and returns its reply when that is due.
func (c *Chip) Exchange(ctx context.Context, request []byte, newClient bool) (reply []byte, connected bool) {
	c.Lock()
	defer c.Unlock()
	if c.paced {
		c.HostTime = max(c.HostTime, time.Since(c.epoch)) // a client's own delays count in full
	}
	line := c.serialLine()
	if newClient {
		c.PlugIn()
		line.Time = max(line.Time, c.HostTime)
		line.Firmware.Restart()
	}
	due := line.deliver(request, c.HostTime)
	for _, b := range line.output {
		reply, due = append(reply, b.value), max(due, b.arrival)
	}
	line.output = line.output[:0]
	return reply, c.WaitUntil(ctx, due) == nil && c.Link != LinkUnplugged && c.state.err == nil
}
