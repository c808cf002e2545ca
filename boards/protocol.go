package boards

import (
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Protocol names a way of talking to a bootloader.
type Protocol string

// The protocols that a board can have.
const (
	STM32USART Protocol = "stm32"
	USBDFU     Protocol = "dfu"
	STK500v1   Protocol = "stk500v1"
	STK500v2   Protocol = "stk500v2"
	AVR109     Protocol = "avr109"
	ESPROM     Protocol = "esp"
	GDB        Protocol = "gdb"
	PICOBOOT   Protocol = "picoboot"
	UF2        Protocol = "uf2"
)

// protocolNeeds is what a protocol asks of a board's file.
type protocolNeeds struct {
	name Protocol
	baud bool
	// layout asks for the size and the sectors of the flash. With asksChip, a board
	// without a chip ID may leave them out.
	layout, asksChip bool
	// check, if set, looks at the protocol's own section of the file.
	check func(*inspection, *Board)
}

var protocols = []protocolNeeds{
	{name: STM32USART, baud: true, layout: true, asksChip: true, check: (*inspection).stm32},
	{name: USBDFU},
	{name: STK500v1, baud: true, layout: true},
	{name: STK500v2, baud: true, layout: true},
	{name: AVR109, baud: true, layout: true},
	{name: ESPROM, baud: true, check: (*inspection).esp},
	{name: GDB, check: (*inspection).probe},
	{name: PICOBOOT, check: (*inspection).pico},
	{name: UF2},
}

func (p Protocol) needs() (needs protocolNeeds, known bool) {
	for _, needs := range protocols {
		if needs.name == p {
			return needs, true
		}
	}
	return protocolNeeds{}, false
}

// Serial reports whether the protocol runs over a serial port. An unknown one is taken to.
func (p Protocol) Serial() bool {
	needs, known := p.needs()
	return needs.baud || !known
}

func (i *inspection) protocol(b *Board, protocol Protocol) {
	needs, known := protocol.needs()
	if !known {
		names := make([]string, len(protocols))
		for index, other := range protocols {
			names[index] = string(other.name)
		}
		*i = append(*i, flaw{"protocols", problem.BadInput("bad-board", "unknown protocol %q", protocol).
			WithHint("%s", suggest.Hint(string(protocol), names))})
	}
	i.require(!needs.baud || b.Baud > 0, "baud", `the protocol %s needs a "baud"`, protocol)
	if needs.layout {
		i.require(b.Flash.Size > 0 || needs.asksChip && b.ChipID == 0, "flash", `the protocol %s needs the "size" of the flash`, protocol)
		i.require(b.Flash.Size == 0 || len(b.Flash.Sectors) > 0, "flash", `the protocol %s needs the "sectors" of the flash`, protocol)
	}
}
