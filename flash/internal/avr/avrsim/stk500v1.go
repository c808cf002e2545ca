package avrsim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

const (
	stk500End    = ' '
	stk500InSync = 0x14
	stk500OK     = 0x10
	// stk500Head is the command, the length and the memory's letter.
	stk500Head = 4
	// atmegaBOOTErrors is the number of bad requests at which ATmegaBOOT gives up.
	atmegaBOOTErrors = 5
	avrBankSize      = 64 << 10
)

// stk500v1 plays Optiboot 4.4 as Arduino ships it, Optiboot 8.3 built with
// EEPROM support, ATmegaBOOT 1.16, or the LGT8F328P's variant of Optiboot 5.0.
type stk500v1 struct {
	*avrUART
	kind    boards.AVRLoader
	version [2]byte

	request []byte
	// address counts bytes. ATmegaBOOT's counts words until a transfer doubles it in place.
	address uint64
	// buffer keeps the end of the last page, with which Optiboot fills up a short one.
	buffer [256]byte
	// erasedAt is when an erase that runs beside the reception of its page ends.
	erasedAt time.Duration
	errors   int
	// clone stands between an LGT8F328P's loader and its flash. It is nil on other chips.
	clone *lgtFlash
}

func newSTK500v1(line *simchip.UART) simchip.Firmware {
	s := &stk500v1{avrUART: &avrUART{avrCore: avrCore{UART: line}, patience: time.Second}, kind: line.Board.AVR.Loader}
	switch {
	case line.HasFault(faultLGT):
		s.kind, s.version, s.clone = boards.OptibootWithEEPROM, [2]byte{5, 0}, newLGTFlash(&s.avrCore)
	case s.kind == boards.ATmegaBOOT:
		s.version, s.blink = [2]byte{1, 16}, 200*time.Millisecond
	case s.kind == boards.OptibootWithEEPROM:
		s.version = [2]byte{8, 3} // it stops blinking when a byte comes
	default:
		s.kind, s.version, s.blink = boards.Optiboot, [2]byte{4, 4}, 375*time.Millisecond
	}
	s.loader = s
	return s.avrUART
}

func (s *stk500v1) boot() (reached bool) {
	s.request, s.address, s.errors = nil, 0, 0
	return s.clone == nil || s.clone.reset(s.Time >= s.leavesAt)
}

func (s *stk500v1) take(b byte) {
	s.request = append(s.request, b)
	if s.kind == boards.ATmegaBOOT && !slices.Contains([]byte("01@ABEPQRUVdtuv"), s.request[0]) {
		s.request = nil
		s.stumble()
		return
	}
	if s.kind == boards.Optiboot && s.request[0] == 'd' && len(s.request) == stk500Head {
		s.eraseEarly()
	}
	if len(s.request) < s.requestLength() {
		return
	}
	request := s.request
	if s.request = nil; b != stk500End {
		s.stumble()
		return
	}
	s.Stats.Commands++
	if reply, answered := s.obey(request); answered {
		s.put(slices.Concat([]byte{stk500InSync}, reply, []byte{stk500OK})...)
	}
}

// stumble meets a request that makes no sense, with silence.
func (s *stk500v1) stumble() {
	if s.errors++; s.kind != boards.ATmegaBOOT || s.errors == atmegaBOOTErrors {
		s.leave()
	}
}

// eraseEarly is Optiboot 4.4 erasing a page before its data has come.
func (s *stk500v1) eraseEarly() {
	if s.FaultAt(faultStrayWrite, s.Writes+1) {
		s.address ^= s.pageSize()
	}
	resume := s.Time
	s.erasePage(s.address)
	s.erasedAt, s.Time = s.Time, resume
}

// requestLength is the length of the request so far, with its terminator.
func (s *stk500v1) requestLength() int {
	switch s.request[0] {
	case 'A', '@':
		return 3
	case 'U':
		return 4
	case 'V':
		return 6
	case 'E':
		return 7
	case 'B':
		return 22
	case 't':
		return stk500Head + 1
	case 'd':
		if len(s.request) < stk500Head {
			return stk500Head
		}
		return stk500Head + s.blockLength(s.request) + 1
	default:
		return 2
	}
}

// blockLength follows Optiboot in counting down a single byte, from 0 if need be.
func (s *stk500v1) blockLength(request []byte) int {
	if s.kind == boards.ATmegaBOOT {
		return int(binary.BigEndian.Uint16(request[1:]))
	}
	return int(request[2]-1) + 1
}

func (s *stk500v1) obey(request []byte) (reply []byte, answered bool) {
	switch request[0] {
	case 'A':
		return []byte{s.parameter(request[1])}, true
	case 'U':
		if s.address = uint64(binary.LittleEndian.Uint16(request[1:])); s.kind != boards.ATmegaBOOT {
			s.address *= 2
		}
	case 'V': // an ISP instruction: chip erase and fuses are answered, and not carried out
		if s.kind == boards.ATmegaBOOT && request[1] == 0x30 {
			return s.signature()[min(request[3], 2):][:1], true
		}
		return []byte{0}, true
	case 'u':
		return s.signature(), true
	case 'd':
		return nil, s.BeginWrite() && s.write(s.memory(request[3]), request[stk500Head:len(request)-1])
	case 't':
		return s.read(s.memory(request[3]), s.blockLength(request)), true
	case 'Q':
		if s.kind != boards.ATmegaBOOT { // which leaves only when its time is up
			s.leave()
		}
	}
	return nil, true
}

func (s *stk500v1) parameter(which byte) byte {
	if which == 0x81 || which == 0x82 {
		return s.version[which-0x81]
	}
	return 3
}

// memory returns what a transfer acts on. Optiboot 4.4 does not look at the letter.
func (s *stk500v1) memory(letter byte) *simchip.Cells {
	if s.kind == boards.ATmegaBOOT {
		s.address *= 2
	}
	if letter == 'E' && s.kind != boards.Optiboot {
		return s.EEPROM
	}
	if letter == 'E' {
		s.Violation("sent an EEPROM request to a bootloader that carries it out on flash")
	}
	return s.Flash
}

func (s *stk500v1) read(memory *simchip.Cells, length int) []byte {
	data := s.fetch(memory, s.address, length)
	if bank := region.Span(s.address, 1).Align(avrBankSize); s.kind == boards.ATmegaBOOT && s.address+uint64(length) > bank.End {
		wrapped := data[bank.End-s.address:] // it chooses the bank once, and counts in 16 bits
		copy(wrapped, s.fetch(memory, bank.Start, len(wrapped)))
	}
	if s.clone != nil && memory == s.Flash {
		s.clone.disguise(s.address, data)
	}
	if s.kind != boards.OptibootWithEEPROM {
		s.address += uint64(length)
	}
	s.glitch(data)
	return data
}

func (s *stk500v1) write(memory *simchip.Cells, data []byte) (answered bool) {
	if len(data) > len(s.buffer) {
		s.Violation("overflowed the bootloader's buffer with %d bytes", len(data))
		s.leave()
		return false
	}
	copy(s.buffer[:], data)
	if s.kind != boards.Optiboot && s.FaultAt(faultStrayWrite, s.Writes) {
		s.address ^= s.pageSize()
	}
	switch {
	case memory == s.EEPROM:
		s.writeEEPROM(s.address, data)
	case s.clone != nil:
		s.clone.write(s.address, s.buffer[:min(s.pageSize(), uint64(len(s.buffer)))])
	case s.kind == boards.Optiboot:
		s.Time = max(s.Time, s.erasedAt)
		s.programPage(s.address, s.buffer[:min(s.pageSize(), uint64(len(s.buffer)))])
	default:
		address := s.address
		for page := range slices.Chunk(data, int(s.pageSize())) {
			s.erasePage(address)
			s.programPage(address, page)
			address += s.pageSize()
		}
	}
	return !s.replyLost()
}
