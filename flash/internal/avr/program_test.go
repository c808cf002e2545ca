package avr_test

import "encoding/binary"

// The registers of UART0, the same on the ATmega328P and the ATmega2560.
const (
	ucsr0a = 0xC0
	ucsr0b = 0xC1
	ubrr0l = 0xC4
	udr0   = 0xC6
)

// jump assembles a jmp to a byte address below 256 KiB.
func jump(address uint32) []byte {
	word := address / 2
	return assemble(0x940C|uint16(word>>16), uint16(word))
}

// printer assembles a program that sends text once and then stands still. It
// runs at any address, and is made here so that no cross compiler is needed.
func printer(text string) []byte {
	store := func(register uint16, value byte) []byte {
		return assemble(
			0xE000|uint16(value&0xF0)<<4|uint16(value&0x0F), // ldi r16, value
			0x9300, register, // sts register, r16
		)
	}
	code := append(store(ubrr0l, 16), store(ucsr0b, 1<<3)...) // switch the transmitter on
	for _, letter := range []byte(text) {
		code = append(code, assemble(
			0x9110, ucsr0a, // lds r17, UCSR0A
			0xFF15, // sbrs r17, UDRE0
			0xCFFC, // rjmp back to the lds
		)...)
		code = append(code, store(udr0, letter)...)
	}
	return append(code, assemble(0xCFFF)...) // rjmp to itself
}

func assemble(words ...uint16) (code []byte) {
	for _, word := range words {
		code = binary.LittleEndian.AppendUint16(code, word)
	}
	return code
}
