package avr

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// The part of STK500 version 2 (Atmel AVR068) that the Mega's bootloader has.
const (
	v2SignOn        = 0x01
	v2LoadAddress   = 0x06
	v2Leave         = 0x11
	v2ChipErase     = 0x12
	v2ProgramFlash  = 0x13
	v2ReadFlash     = 0x14
	v2ProgramEEPROM = 0x15
	v2ReadEEPROM    = 0x16
	v2ReadSignature = 0x1B

	v2Start = 0x1B
	v2Token = 0x0E
	v2OK    = 0x00

	// v2LongestBody is the loader's buffer, and v2DataOffset where a write's data starts in it.
	v2LongestBody = 285
	v2DataOffset  = 10
)

const (
	// v2IdleLimit is on the safe side of a count of 8 million loops at 16 MHz.
	v2IdleLimit = 2 * time.Second
	// v2ReplyTimeout is generous, because giving up on a write means starting over from page 0.
	v2ReplyTimeout = 3 * time.Second
)

// stk500v2 speaks to the bootloader of the Mega 2560. For each flash write that
// loader erases the next page of a count of its own, wherever the write goes.
type stk500v2 struct {
	*link
	sequence byte
	// cursor is the loader's flash address, which reads and writes advance.
	cursor cursor
	// erasesNext is the page that the next write will erase.
	erasesNext cursor
}

// cursor is an address that a loader keeps, if it is known.
type cursor struct {
	known   bool
	address uint64
}

func at(address uint64) cursor { return cursor{true, address} }

func (s *stk500v2) enter(ctx context.Context) (identity, error) {
	s.cursor, s.erasesNext = cursor{}, cursor{}
	return s.resetAndGreet(ctx, s.greet, s.identify)
}

// greet numbers the greetings from 1, the only number that older loaders take out of turn.
func (s *stk500v2) greet(ctx context.Context, earlier int) error {
	s.sequence = byte(earlier)
	_, err := s.exchange(ctx, greetingWait, v2SignOn)
	return err
}

func (s *stk500v2) identify(ctx context.Context) (identity, error) {
	found := identity{loader: "STK500v2"}
	for i := range found.signature {
		// The arguments are the ISP instruction that a programmer would clock out.
		if err := s.command(ctx, found.signature[i:i+1], v2ReadSignature, 4, 0x30, 0, byte(i), 0); err != nil {
			return identity{}, err
		}
	}
	return found, nil
}

func (s *stk500v2) describe(chip *flash.Chip, program, _ *flash.Memory) {
	chip.IdleLimit = v2IdleLimit
	program.WritesFromStart, program.Unerasable = true, s.board.AVR.Unerasable.Range()
}

// exchange sends one message, and returns what follows the command in its reply.
func (s *stk500v2) exchange(ctx context.Context, timeout time.Duration, body ...byte) ([]byte, error) {
	s.sequence++
	frame := slices.Concat([]byte{v2Start, s.sequence, byte(len(body) >> 8), byte(len(body)), v2Token}, body)
	if err := s.send(ctx, append(frame, xor(frame))...); err != nil {
		return nil, err
	}
	// Looking for this message's number passes over a surplus answer to a greeting.
	wire := time.Duration(len(frame)) * s.byteTime()
	if err := s.skipTo(ctx, s.host.Now().Add(wire+timeout), v2Start, s.sequence); err != nil {
		return nil, err
	}
	var header [3]byte
	if err := s.receive(ctx, header[:], v2ReplyTimeout); err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint16(header[:]))
	if header[2] != v2Token || length < 2 || length > v2LongestBody {
		return nil, fmt.Errorf("%w: a reply has the header % X", errOutOfStep, header)
	}
	reply := make([]byte, length+1)
	if err := s.receive(ctx, reply, v2ReplyTimeout); err != nil {
		return nil, err
	}
	if sum := v2Start ^ s.sequence ^ xor(header[:]) ^ xor(reply[:length]); sum != reply[length] {
		return nil, unexpected("a checksum", []byte{sum}, reply[length:])
	}
	if reply[0] != body[0] {
		return nil, unexpected("the command in a reply", body[:1], reply[:1])
	}
	return reply[1:length], nil
}

func xor(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}

// command is an exchange that must succeed, and fill result if there is one.
func (s *stk500v2) command(ctx context.Context, result []byte, body ...byte) error {
	reply, err := s.exchange(ctx, v2ReplyTimeout, body...)
	if err != nil {
		return err
	}
	if reply[0] != v2OK {
		return problem.Failed("command-refused", "the bootloader on %s refused command %02X with status %02X", s.name, body[0], reply[0]).
			WithHint("check that --board names this board")
	}
	if len(result) > 0 && (len(reply) != len(result)+2 || !bytes.HasSuffix(reply, []byte{v2OK})) {
		return fmt.Errorf("%w: asked for %d bytes, and got a reply of %d", errOutOfStep, len(result), len(reply))
	}
	copy(result, reply[1:])
	return nil
}

func (s *stk500v2) load(ctx context.Context, value uint64) error {
	s.cursor = cursor{}
	return s.command(ctx, nil, binary.BigEndian.AppendUint32([]byte{v2LoadAddress}, uint32(value))...)
}

// transferFlash loads the address only where the last transfer did not end.
func (s *stk500v2) transferFlash(ctx context.Context, r region.Range, result, body []byte) error {
	if s.cursor != at(r.Start) {
		if err := s.load(ctx, r.Start/wordSize); err != nil {
			return err
		}
	}
	s.cursor = at(r.End)
	return s.command(ctx, result, body...)
}

func (s *stk500v2) read(ctx context.Context, space region.Memory, address uint64, buffer []byte) error {
	body := []byte{v2ReadFlash, byte(len(buffer) >> 8), byte(len(buffer)), 0}
	if space != region.EEPROM {
		return s.transferFlash(ctx, region.Span(address, uint64(len(buffer))), buffer, body)
	}
	// The loader doubles an EEPROM address for reading, but not for writing.
	if err := s.load(ctx, address/wordSize); err != nil {
		return err
	}
	body[0] = v2ReadEEPROM
	return s.command(ctx, buffer, body...)
}

func (s *stk500v2) write(ctx context.Context, space region.Memory, address uint64, data []byte) error {
	body := append(make([]byte, v2DataOffset, v2LongestBody), data...)
	binary.BigEndian.PutUint16(body[1:], uint16(len(data)))
	if space == region.EEPROM {
		if err := s.load(ctx, address); err != nil {
			return err
		}
		body[0] = v2ProgramEEPROM
		return s.command(ctx, nil, body...)
	}
	if address == 0 {
		if err := s.rewind(ctx); err != nil {
			return err
		}
	}
	if s.erasesNext != at(address) {
		return problem.Refused("bad-write", "the page at 0x%05X is out of turn: this bootloader would erase another", address)
	}
	page := region.Span(address, uint64(len(data)))
	s.erasesNext, body[0] = at(page.End), v2ProgramFlash
	return s.transferFlash(ctx, page, nil, body)
}

// rewind takes the loader's count back to page 0, which is all that its chip
// erase does before it reports failure. A reset does the same, but one that did
// not get through would go unnoticed.
func (s *stk500v2) rewind(ctx context.Context) error {
	_, err := s.exchange(ctx, v2ReplyTimeout, v2ChipErase, 0, 0, 0xAC, 0x80, 0, 0)
	s.erasesNext = at(0)
	return err
}

func (s *stk500v2) leave(ctx context.Context) error { return s.command(ctx, nil, v2Leave, 1, 1) }
