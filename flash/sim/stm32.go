package sim

import (
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/region"
)

const (
	faultNoise       = "noise"
	faultSynced      = "synced"
	faultLostACK     = "lost-ack"
	faultLostByte    = "lost-byte"
	faultNACK        = "nack"
	faultTornWrite   = "torn-write"
	faultReadGlitch  = "read-glitch"
	faultNoInfo      = "no-info"
	faultBootIgnored = "boot-ignored"
)

func stm32Loader() loader {
	return loader{
		evenParity: true,
		firmware: func(line *uart) firmware {
			wiring, _ := serial.ParseWiring(line.board.Reset) // what cannot be read is not wired
			return &stm32ROM{uart: line, wiring: wiring}
		},
		faults: []Fault{
			{faultNoise, 1, "N zero bytes come before the first ACK"},
			{faultSynced, 0, "the bootloader has already seen its sync byte"},
			{faultLostACK, 1, "write N is carried out, but its last ACK is lost"},
			{faultLostByte, 100, "byte N from the host is lost"},
			{faultNACK, 1, "write N is refused with a NACK"},
			{faultTornWrite, 1, "write N stops half way, with a NACK"},
			{faultReadGlitch, 1, "a bit of flash read N is wrong on the wire"},
			{faultNoInfo, 0, "the size register and the unique ID cannot be read"},
			{faultBootIgnored, 0, "BOOT0 is ignored once the first word is programmed (nBOOT_SEL=1)"},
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
	*uart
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

func (r *stm32ROM) open() error { return nil }

func (r *stm32ROM) restart() { r.boot(true) }

func (r *stm32ROM) lines(dtr, rts bool) {
	wasInReset := r.inReset
	r.inReset = r.wiring.Reset.Active(dtr, rts)
	switch {
	case r.inReset:
		r.handler = nil
	case wasInReset:
		// A BOOT0 that no line drives is taken to be strapped high.
		r.boot(!r.wiring.Boot.Wired() || r.wiring.Boot.Active(dtr, rts))
		r.listensAt = r.time + stm32StartUp
	}
}

func (r *stm32ROM) boot(bootPin bool) {
	empty := r.flash.blank(region.Span(r.flash.Start, 4))
	if r.hasFault(faultBootIgnored) {
		bootPin = empty
	}
	r.handler, r.discarding = nil, false
	switch {
	case !bootPin && (!empty || !r.board.STM32.EmptyCheck):
	case r.hasFault(faultSynced):
		r.awaitCommand()
	default:
		r.expect(1, r.sync)
	}
}

func (r *stm32ROM) expect(count int, handler func(field []byte)) {
	r.wanted, r.handler, r.pending = count, handler, nil
}

func (r *stm32ROM) receive(b byte) {
	r.received++
	if r.handler == nil || r.time < r.listensAt || r.faultAt(faultLostByte, r.received) {
		return
	}
	if !r.mode.EvenParity {
		r.violation("sent a byte without even parity")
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
	r.send(make([]byte, min(r.faults[faultNoise], 1<<16))...)
	r.send(stm32ACK)
}

func (r *stm32ROM) awaitCommand() { r.expect(2, r.command) }

// answer sends ACK or NACK, and returns its argument.
func (r *stm32ROM) answer(accepted bool) bool {
	if accepted {
		r.send(stm32ACK)
	} else {
		r.send(stm32NACK)
	}
	return accepted
}

func xorOf(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}
