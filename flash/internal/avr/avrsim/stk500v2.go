package avrsim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
)

const (
	megaStart  = 0x1B
	megaToken  = 0x0E
	megaOK     = 0x00
	megaFailed = 0xC0
	// megaHeader is the start byte, the sequence number, the length and the token.
	megaHeader = 5
	megaBuffer = 285
	megaData   = 10
	// megaPatience stands for the loader's count of eight million loops.
	megaPatience = 6 * time.Second
)

// stk500v2 plays the bootloader of the Mega 2560.
type stk500v2 struct {
	*avrUART
	frame []byte
	// body is the loader's one buffer, so a short message is completed by the last.
	body [megaBuffer]byte
	// address is twice what was loaded. eraseAddress takes no notice of it.
	address, eraseAddress uint64
}

func newSTK500v2(line *simchip.UART) simchip.Firmware {
	s := &stk500v2{avrUART: &avrUART{avrCore: avrCore{UART: line}, patience: megaPatience}}
	s.loader = s
	return s.avrUART
}

func (s *stk500v2) boot() (reached bool) {
	s.frame, s.address, s.eraseAddress = nil, 0, 0
	return true
}

func (s *stk500v2) take(b byte) {
	s.frame = append(s.frame, b)
	if s.frame[0] != megaStart || len(s.frame) == megaHeader && b != megaToken {
		s.frame = nil
	}
	if len(s.frame) < megaHeader {
		return
	}
	frame, length := s.frame, int(binary.BigEndian.Uint16(s.frame[2:]))
	switch {
	case length == 0 || length > megaBuffer:
		s.Violation("overflowed the bootloader's buffer with a message of %d bytes", length)
		s.leave()
	case len(frame) > megaHeader+length:
		if s.frame = nil; simchip.XOR(frame) == 0 { // a bad checksum gets silence
			copy(s.body[:], frame[megaHeader:][:length])
			s.answer(frame[1])
		}
	}
}

func (s *stk500v2) answer(sequence byte) {
	s.Stats.Commands++
	reads, result := s.reads, s.obey()
	if result == nil {
		return
	}
	length := len(result) + 1
	reply := slices.Concat([]byte{megaStart, sequence, byte(length >> 8), byte(length), megaToken, s.body[0]}, result)
	reply = append(reply, simchip.XOR(reply))
	if s.reads != reads {
		s.glitch(reply[megaHeader+2:])
	}
	s.put(reply...)
}

// obey returns the status and what follows it, or nil for silence.
func (s *stk500v2) obey() []byte {
	body := s.body[:]
	switch body[0] {
	case 0x01:
		return append([]byte{megaOK, 8}, "AVRISP_2"...)
	case 0x02, 0x10: // set a parameter, enter programming mode
	case 0x03:
		return []byte{megaOK, map[byte]byte{0x90: 0x0F, 0x91: 2, 0x92: 0x0A}[body[1]]}
	case 0x06:
		s.address = uint64(binary.BigEndian.Uint32(body[1:]) << 1)
	case 0x11:
		s.leave()
	case 0x12:
		s.eraseAddress = 0
		return []byte{megaFailed}
	case 0x13, 0x14, 0x15, 0x16:
		return s.transfer(body[0], int(binary.BigEndian.Uint16(body[1:])))
	case 0x1B:
		return []byte{megaOK, s.signature()[min(body[4], 2)], megaOK}
	case 0x1D: // an ISP instruction, of which only the signature's is modelled
		var value byte
		if body[4] == 0x30 {
			value = s.signature()[min(body[6], 2)]
		}
		return []byte{megaOK, 0, body[4], 0, value, megaOK}
	default:
		return []byte{megaFailed}
	}
	return []byte{megaOK}
}

func (s *stk500v2) transfer(command byte, length int) []byte {
	writing, memory, room := command%2 == 1, s.EEPROM, megaBuffer-3
	if command <= 0x14 {
		memory = s.Flash
	}
	if writing {
		room = megaBuffer - megaData
	}
	// The loader counts flash down in twos, and stops only at exactly zero.
	if length == 0 || length > room || memory == s.Flash && length%2 != 0 {
		s.Violation("asked for a transfer of %d bytes, which runs off the bootloader's buffer", length)
		s.leave()
		return nil
	}
	address := s.address
	s.address += uint64(length)
	if !writing {
		return slices.Concat([]byte{megaOK}, s.fetch(memory, address, length), []byte{megaOK})
	}
	if !s.BeginWrite() {
		return nil
	}
	if data := s.body[megaData:][:length]; memory == s.Flash {
		s.eraseNext()
		s.programPage(address, data)
	} else {
		s.writeEEPROM(address/2, data) // unlike a read, this undoes the doubling
		s.address += uint64(length)
	}
	if s.replyLost() {
		return nil
	}
	return []byte{megaOK}
}

func (s *stk500v2) eraseNext() {
	if !s.Board.AVR.Unerasable.Range().Contains(s.eraseAddress) && !s.Board.Bootloader.Range().Contains(s.eraseAddress) {
		s.erasePage(s.eraseAddress)
		s.eraseAddress += s.pageSize()
	}
}
