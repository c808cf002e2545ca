package avr

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// The part of STK500 version 1 (Atmel AVR061) that bootloaders have.
const (
	v1GetSync       = 0x30
	v1GetParameter  = 0x41
	v1Leave         = 0x51
	v1LoadAddress   = 0x55
	v1ProgramPage   = 0x64
	v1ReadPage      = 0x74
	v1ReadSignature = 0x75

	v1MajorVersion = 0x81
	v1MinorVersion = 0x82

	v1End    = 0x20
	v1InSync = 0x14
	v1OK     = 0x10
)

const (
	// atmelVendor begins every signature.
	atmelVendor = 0x1E
	// v1IdleLimit is Optiboot's watchdog. ATmegaBOOT waits about as long.
	v1IdleLimit = time.Second
	// atmegaBOOTVersion is the major version of every ATmegaBOOT.
	atmegaBOOTVersion = 1
	// firstOptibootWithEEPROM is the first major version after Arduino's 4.4.
	firstOptibootWithEEPROM = 5
)

// stk500v1 speaks to Optiboot and ATmegaBOOT. Nothing in it has a checksum.
type stk500v1 struct {
	*link
	// forgiving is ATmegaBOOT, which carries on after a garbled request. Optiboot leaves.
	forgiving bool
	// clone is nil unless the chip has turned out to be an LGT8F328P.
	clone *lgtLoader
}

func (s *stk500v1) enter(ctx context.Context) (identity, error) {
	return s.resetAndGreet(ctx, s.greet, s.identify)
}

func (s *stk500v1) greet(ctx context.Context, _ int) error {
	if err := s.send(ctx, v1GetSync, v1End); err != nil {
		return err
	}
	return s.skipTo(ctx, s.host.Now().Add(greetingWait), v1InSync, v1OK)
}

func (s *stk500v1) identify(ctx context.Context) (identity, error) {
	if err := s.send(ctx, v1ReadSignature, v1End); err != nil {
		return identity{}, err
	}
	// Looking for the signature's first byte passes over a surplus answer to a greeting.
	if err := s.skipTo(ctx, s.host.Now().Add(replyTimeout), v1InSync, atmelVendor); err != nil {
		return identity{}, err
	}
	var rest [3]byte
	if err := s.receive(ctx, rest[:], replyTimeout); err != nil {
		return identity{}, err
	}
	if rest[2] != v1OK {
		return identity{}, unexpected("the end of the signature", []byte{v1OK}, rest[2:])
	}
	var version [2]byte
	for i, parameter := range []byte{v1MajorVersion, v1MinorVersion} {
		if err := s.send(ctx, v1GetParameter, parameter, v1End); err != nil {
			return identity{}, err
		}
		if err := s.reply(ctx, version[i:i+1]); err != nil {
			return identity{}, err
		}
	}
	s.forgiving = version[0] == atmegaBOOTVersion
	found := identity{signature: [3]byte{atmelVendor, rest[0], rest[1]}}
	found.loader, found.noEEPROM = judgeLoader(s.board, version[0], version[1])
	return s.unmaskClone(ctx, found, version)
}

// judgeLoader names the loader, and says why its EEPROM must be left alone. A
// version cannot prove that the EEPROM works, but can prove the board's file wrong.
func judgeLoader(board *boards.Board, major, minor byte) (name, noEEPROM string) {
	isATmegaBOOT := major == atmegaBOOTVersion
	name = fmt.Sprintf("Optiboot %d.%d", major, minor)
	if isATmegaBOOT {
		name = fmt.Sprintf("ATmegaBOOT %d.%d", major, minor)
	}
	const remedy = "; let the program set up its EEPROM, or use an ISP programmer"
	switch claimed := board.AVR.Loader; {
	case claimed == boards.ATmegaBOOT && isATmegaBOOT, claimed == boards.OptibootWithEEPROM && major >= firstOptibootWithEEPROM:
		return name, ""
	case !isATmegaBOOT && major < firstOptibootWithEEPROM:
		return name, name + " takes EEPROM requests for flash requests, and would overwrite the program" + remedy
	default:
		return name, fmt.Sprintf("board %s does not say that %s can reach the EEPROM, and a loader that cannot may overwrite the program%s",
			board.Name, name, remedy)
	}
}

func (s *stk500v1) describe(chip *flash.Chip, program, eeprom *flash.Memory) {
	chip.IdleLimit = v1IdleLimit
	eeprom.WriteSize = wordSize // its addresses count words too
	// On a chip without a boot section, the first page holds the only way into the
	// loader. Such loaders count on avrdude's order, and need not admit what they are.
	program.WritesAscend = true
	if s.clone != nil {
		s.clone.describe(program)
	}
}

// reply reads a reply that carries exactly len(data) bytes.
func (s *stk500v1) reply(ctx context.Context, data []byte) error {
	frame := make([]byte, len(data)+2)
	if err := s.receive(ctx, frame, replyTimeout); err != nil {
		return err
	}
	if ends := []byte{frame[0], frame[len(frame)-1]}; ends[0] != v1InSync || ends[1] != v1OK {
		return unexpected("the ends of a reply", []byte{v1InSync, v1OK}, ends)
	}
	copy(data, frame[1:])
	return nil
}

// transfer always loads the address, because loaders differ in whether they
// advance it. Both requests can go out together, saving a round trip over USB:
// the first one's reply fits the UART's buffer, so the loader never stops reading.
func (s *stk500v1) transfer(ctx context.Context, command byte, space region.Memory, address uint64, out, in []byte) error {
	if address%wordSize != 0 {
		return fmt.Errorf("STK500v1 cannot reach the odd address 0x%04X", address)
	}
	word, length := address/wordSize, len(out)+len(in)
	first := []byte{v1LoadAddress, byte(word), byte(word >> 8), v1End}
	second := slices.Concat([]byte{command, byte(length >> 8), byte(length), memoryLetter(space)}, out, []byte{v1End})
	// A forgiving loader that had missed the address would write at the last one.
	if command == v1ReadPage || !s.forgiving {
		first, second = append(first, second...), nil
	}
	if err := s.send(ctx, first...); err != nil {
		return err
	}
	if err := s.reply(ctx, nil); err != nil {
		return err
	}
	if err := s.send(ctx, second...); err != nil {
		return err
	}
	return s.reply(ctx, in)
}

func memoryLetter(space region.Memory) byte {
	if space == region.EEPROM {
		return 'E'
	}
	return 'F'
}

func (s *stk500v1) read(ctx context.Context, space region.Memory, address uint64, buffer []byte) error {
	err := s.transfer(ctx, v1ReadPage, space, address, nil, buffer)
	if err == nil && s.clone != nil && space == region.Flash {
		return s.clone.vouchFor(region.Span(address, uint64(len(buffer))))
	}
	return err
}

func (s *stk500v1) write(ctx context.Context, space region.Memory, address uint64, data []byte) error {
	if s.clone != nil && space == region.Flash {
		if err := s.prepareClone(ctx, region.Span(address, uint64(len(data)))); err != nil {
			return err
		}
	}
	return s.transfer(ctx, v1ProgramPage, space, address, data, nil)
}

func (s *stk500v1) leave(ctx context.Context) error {
	if err := s.send(ctx, v1Leave, v1End); err != nil {
		return err
	}
	return s.reply(ctx, nil)
}
