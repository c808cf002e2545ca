// Package stm32sim simulates the USART bootloader in the ROM of an STM32.
package stm32sim

import (
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

const (
	faultNoise       = "noise"
	faultSynced      = "synced"
	faultNACK        = "nack"
	faultTornWrite   = "torn-write"
	faultBootIgnored = "boot-ignored"
	faultHiddenBanks = "hidden-banks"
)

// Model is the ROM on a serial line.
func Model() simchip.Model {
	return simchip.Model{
		EvenParity: true,
		Firmware: func(line *simchip.UART) simchip.Firmware {
			wiring, _ := serial.ParseWiring(line.Board.Reset) // what cannot be read is not wired
			return &stm32ROM{UART: line, wiring: wiring}
		},
		Faults: []simchip.Fault{
			simchip.ReadProtected,
			{Name: faultNoise, Default: 1, Description: "N zero bytes come before the first ACK"},
			{Name: faultSynced, Description: "the bootloader has already seen its sync byte"},
			{Name: simchip.FaultLostACK, Default: 1, Description: "write N is carried out, but its last ACK is lost"},
			{Name: simchip.FaultLostByte, Default: 100, Description: "byte N from the host is lost"},
			{Name: faultNACK, Default: 1, Description: "write N is refused with a NACK"},
			{Name: faultTornWrite, Default: 1, Description: "write N stops half way, with a NACK"},
			{Name: simchip.FaultReadGlitch, Default: 1, Description: "a bit of flash read N is wrong on the wire"},
			{Name: simchip.FaultNoInfo, Description: "the size register and the unique ID cannot be read"},
			{Name: faultHiddenBanks, Description: "the bank option cannot be read"},
			{Name: faultBootIgnored, Description: "BOOT0 is ignored once the first word is programmed (nBOOT_SEL=1)"},
		},
	}
}

const (
	stm32Sync = 0x7F
	stm32ACK  = 0x79
	stm32NACK = 0x1F
	// stm32StartUp is how long the ROM is deaf after a reset.
	stm32StartUp = 10 * time.Millisecond
)

// stm32ROM is ST's USART bootloader (AN3155). Like the real one it never times
// out: a command that lacks a byte waits for ever.
type stm32ROM struct {
	*simchip.UART
	wiring  serial.Wiring
	inReset bool
	// handler takes the next wanted bytes, which gather in pending. It is nil
	// while the ROM is not running.
	handler   func(field []byte)
	wanted    int
	pending   []byte
	listensAt time.Duration
	// discarding is the state after a misaligned write, until the next reset.
	discarding      bool
	received, reads int
}

func (r *stm32ROM) Open() error { return nil }

func (r *stm32ROM) Restart() { r.boot(true) }

func (r *stm32ROM) Lines(dtr, rts bool) {
	wasInReset := r.inReset
	r.inReset = r.wiring.Reset.Active(dtr, rts)
	switch {
	case r.inReset:
		r.handler = nil
	case wasInReset:
		// A BOOT0 that no line drives is taken to be strapped high.
		r.boot(!r.wiring.Boot.Wired() || r.wiring.Boot.Active(dtr, rts))
		r.listensAt = r.Time + stm32StartUp
	}
}

func (r *stm32ROM) boot(bootPin bool) {
	empty := r.Flash.Blank(region.Span(r.Flash.Start, 4))
	if r.HasFault(faultBootIgnored) {
		bootPin = empty
	}
	r.handler, r.discarding = nil, false
	switch {
	case !bootPin && (!empty || !r.Board.STM32.EmptyCheck):
	case r.HasFault(faultSynced):
		r.awaitCommand()
	default:
		r.expect(1, r.sync)
	}
}

func (r *stm32ROM) expect(count int, handler func(field []byte)) {
	r.wanted, r.handler, r.pending = count, handler, nil
}

func (r *stm32ROM) Receive(b byte) {
	r.received++
	if r.handler == nil || r.Time < r.listensAt || r.FaultAt(simchip.FaultLostByte, r.received) {
		return
	}
	if !r.Mode.EvenParity {
		r.Violation("sent a byte without even parity")
		return
	}
	if r.pending == nil {
		r.pending = make([]byte, 0, r.wanted)
	}
	if r.pending = append(r.pending, b); len(r.pending) == r.wanted {
		handler, field := r.handler, r.pending
		r.awaitCommand() // unless the handler expects something else
		handler(field)
	}
}

func (r *stm32ROM) sync(field []byte) {
	if field[0] != stm32Sync {
		r.expect(1, r.sync)
		return
	}
	r.Send(make([]byte, min(r.FaultNumber(faultNoise), 1<<16))...)
	r.Send(stm32ACK)
}

func (r *stm32ROM) awaitCommand() { r.expect(2, r.command) }

// answer sends ACK or NACK, and returns its argument.
func (r *stm32ROM) answer(accepted bool) bool {
	if accepted {
		r.Send(stm32ACK)
	} else {
		r.Send(stm32NACK)
	}
	return accepted
}
