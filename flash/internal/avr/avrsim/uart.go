package avrsim

import (
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
)

const (
	// avrStartUp is how long Arduino's fuses hold the chip after a reset.
	avrStartUp = 65 * time.Millisecond
	// avrFirstWindow is how long each loader waits for its first byte.
	avrFirstWindow = time.Second
	// The UART holds two bytes and one in its shift register, and two to send.
	avrReceiveBuffer = 3
	avrSendBuffer    = 2
	// avrBaudTolerance is the error, in thousandths, that still gives the right bytes.
	avrBaudTolerance = 45
)

// uartLoader is a bootloader that polls the UART.
type uartLoader interface {
	// boot forgets everything, as a reset does, and reports whether that leads into the loader.
	boot() (reached bool)
	take(b byte)
}

// avrUART is an Arduino with a serial adapter, whose DTR and RTS reach the reset
// pin through a capacitor. After a reset the loader runs for a moment.
type avrUART struct {
	avrCore
	loader uartLoader
	// blink is how long the loader reads nothing at first, and patience how long
	// it waits for each byte after the first.
	blink, patience time.Duration

	deafUntil, listensAt, leavesAt time.Duration
	// unread holds the time at which the loader gets to each byte in the UART.
	unread           []time.Duration
	asserted, opened bool
	pulses, received int
}

func (a *avrUART) Restart() {
	reached := a.loader.boot()
	a.deafUntil, a.listensAt, a.leavesAt, a.unread = 0, 0, a.Time+avrFirstWindow, nil
	if !reached || a.HasFault(faultMissedReset) && a.pulses < a.FaultNumber(faultMissedReset) {
		a.leave()
	}
}

// Open stands in for the reset where there are no lines, as a terminal's new client does.
func (a *avrUART) Open() error {
	if a.opened = true; a.HasFault(simchip.FaultNoModemLines) {
		a.Restart()
	}
	return nil
}

func (a *avrUART) Lines(dtr, rts bool) {
	edge, byOpening := (dtr || rts) && !a.asserted, a.opened
	if a.asserted, a.opened = dtr || rts, false; !edge {
		return
	}
	if a.pulses < a.FaultNumber(faultMissedReset) {
		if !byOpening {
			a.pulses++
		}
		return
	}
	a.Interrupt()
	if a.Restart(); a.leavesAt == 0 {
		return
	}
	a.deafUntil = a.HostTime + avrStartUp
	a.listensAt = a.deafUntil + a.blink
	a.leavesAt = a.listensAt + avrFirstWindow
}

// leave starts the program.
func (a *avrUART) leave() { a.leavesAt = 0 }

func (a *avrUART) Receive(b byte) {
	if a.received++; a.Arrival < a.deafUntil || a.FaultAt(simchip.FaultLostByte, a.received) {
		return
	}
	if a.Arrival >= a.leavesAt {
		if a.SendingUntil <= a.Time && (a.hasProgram() || a.HasFault(faultMissedReset)) {
			a.Send([]byte("sensor: 20.14 C\r\n")...)
		}
		return
	}
	a.Time = max(a.Time, a.listensAt)
	a.unread = slices.DeleteFunc(a.unread, func(readAt time.Duration) bool { return readAt <= a.Arrival })
	if len(a.unread) == avrReceiveBuffer {
		a.Violation("overran the UART while the bootloader was not reading")
		return
	}
	a.unread = append(a.unread, a.Time)
	if offset := int64(a.Mode.Baud - a.Board.Baud); max(offset, -offset)*1000 > int64(a.Board.Baud)*avrBaudTolerance {
		b = 0
	}
	if a.loader.take(b); a.leavesAt != 0 {
		a.leavesAt = a.Time + a.patience
	}
}

// put sends bytes, and keeps the loader from reading until the UART has them all.
func (a *avrUART) put(data ...byte) {
	a.Send(data...)
	a.Time = max(a.Time, a.SendingUntil-avrSendBuffer*a.Mode.ByteTime())
}
