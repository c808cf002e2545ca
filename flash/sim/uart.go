package sim

import (
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// firmware is a serial bootloader, driven by events. It never blocks: it looks
// at uart.time to see what has happened meanwhile, such as a watchdog firing.
type firmware interface {
	// restart puts the chip into its bootloader, ready to listen at once, as a
	// person at the board would. It is called for a new chip, and for each new
	// client of a pseudo-terminal.
	restart()
	// open says that the host opens the port, with uart.mode. An error fails that.
	open() error
	// lines says that DTR or RTS may have changed. Opening asserts both, and
	// closing releases them.
	lines(dtr, rts bool)
	// receive delivers a byte, once the firmware is no longer busy.
	receive(b byte)
}

// uart is the chip's end of a serial line.
type uart struct {
	*Chip
	firmware firmware
	// mode is how the host has set up its port.
	mode serial.Mode
	// time is the chip's own modelled time. It is ahead of the host's while the
	// chip is busy. arrival is when the byte being received came in.
	time, arrival time.Duration
	// host is the open port, if any. Setting it to nil makes the port vanish.
	host *hostPort
	// output is on its way to the host; the wire is taken until sendingUntil.
	output       []timedByte
	sendingUntil time.Duration
}

type timedByte struct {
	value   byte
	arrival time.Duration
}

// send queues bytes for the host.
func (u *uart) send(data ...byte) {
	byteTime := u.mode.ByteTime()
	u.sendingUntil = max(u.sendingUntil, u.time)
	for _, value := range data {
		u.sendingUntil += byteTime
		u.output = append(u.output, timedByte{value, u.sendingUntil})
	}
	u.stats.Wire += time.Duration(len(data)) * byteTime
}

// busy accounts for erasing or programming.
func (u *uart) busy(duration time.Duration) {
	u.time += duration
	u.stats.Busy += duration
}

// deliver carries the host's bytes over the wire, from the time at which the
// wire is free, and returns when it is free again.
func (u *uart) deliver(data []byte, from time.Duration) time.Duration {
	byteTime := u.mode.ByteTime()
	u.stats.Wire += time.Duration(len(data)) * byteTime
	for _, b := range data {
		from += byteTime
		u.arrival, u.time = from, max(u.time, from)
		if u.link == linkUp {
			u.firmware.receive(b)
		}
	}
	return from
}

// serialLine returns the chip's uart, starting its firmware on first use.
func (c *Chip) serialLine() *uart {
	if c.uart == nil {
		loader := loaderFor(c.protocol)
		c.uart = &uart{Chip: c, time: c.now, mode: serial.Mode{Baud: c.board.Baud, EvenParity: loader.evenParity}}
		c.uart.firmware = loader.firmware(c.uart)
		c.uart.firmware.restart()
	}
	return c.uart
}
