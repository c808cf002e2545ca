package avr

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// The part of Atmel's AVR109 that is needed.
const (
	avr109Name       = 'S'
	avr109Signature  = 's'
	avr109BlockSize  = 'b'
	avr109SetAddress = 'A'
	avr109WriteBlock = 'B'
	avr109ReadBlock  = 'g'
	avr109Exit       = 'E'

	avr109Done = '\r'
)

const (
	// caterinaWindow is how long Caterina waits for a block command.
	caterinaWindow = 8 * time.Second
	// probeTimeout is ample for a reply over USB, where nothing is being written.
	probeTimeout = 250 * time.Millisecond
)

// avr109 speaks to Caterina. Each command waits for the reply to the last, since
// the loader drops whatever follows a command in a USB packet.
type avr109 struct {
	*link
	// place is the port where the board was last seen, as far as it is listed.
	place serial.Info
	// cursor is the loader's flash address, which reads and writes advance.
	cursor cursor
}

func (a *avr109) ask(ctx context.Context, reply []byte, timeout time.Duration, request ...byte) error {
	if err := a.send(ctx, request...); err != nil {
		return err
	}
	return a.receive(ctx, reply, timeout)
}

func (a *avr109) command(ctx context.Context, request ...byte) error {
	var reply [1]byte
	if err := a.ask(ctx, reply[:], replyTimeout, request...); err != nil {
		return err
	}
	if reply[0] != avr109Done {
		return unexpected(fmt.Sprintf("command %c", request[0]), []byte{avr109Done}, reply[:])
	}
	return nil
}

// identify opens the port, on which the bootloader may or may not be.
func (a *avr109) identify(ctx context.Context) (found identity, err error) {
	if a.port == nil || !a.untouched {
		if err := a.reopen(); err != nil {
			return found, err
		}
	}
	a.cursor, a.untouched = cursor{}, false
	if err := a.port.Discard(); err != nil {
		return found, err
	}
	var name [7]byte
	var blocks [3]byte
	if err := a.ask(ctx, name[:], probeTimeout, avr109Name); err != nil {
		return found, err
	}
	if string(name[:]) != "CATERIN" {
		// Other AVR109 loaders need not erase a page as they write it.
		return found, fmt.Errorf("%w: it calls itself %q, not Caterina", errOutOfStep, name)
	}
	if err := a.ask(ctx, found.signature[:], replyTimeout, avr109Signature); err != nil {
		return found, err
	}
	slices.Reverse(found.signature[:])
	found.loader = "Caterina"
	if err := a.ask(ctx, blocks[:], replyTimeout, avr109BlockSize); err != nil {
		return found, err
	}
	size := binary.BigEndian.Uint16(blocks[1:])
	if found.chipID() == uint64(a.board.ChipID) && uint64(size) != uint64(a.board.Flash.WriteSize) {
		return found, problem.Refused("wrong-chip", "board %s has pages of %d bytes, but the bootloader on %s writes %d",
			a.board.Name, a.board.Flash.WriteSize, a.name, size).WithHint("correct the board's file")
	}
	// Only a block command renews the window, of which little may be left.
	return found, a.read(ctx, region.Flash, 0, make([]byte, wordSize))
}

func (a *avr109) describe(chip *flash.Chip, program, eeprom *flash.Memory) {
	chip.IdleLimit = caterinaWindow
	program.FastReads, eeprom.FastReads = true, true
	program.EmptyCheck = true // without a first word, Caterina waits for ever
}

// block moves to the address, unless the last transfer ended there, and returns
// the head of a block command.
func (a *avr109) block(ctx context.Context, command byte, space region.Memory, address uint64, length int) ([]byte, error) {
	head := []byte{command, byte(length >> 8), byte(length), memoryLetter(space)}
	value, next := address, cursor{}
	if space != region.EEPROM {
		value, next = address/wordSize, at(address+uint64(length))
	}
	inPlace := next.known && a.cursor == at(address)
	if a.cursor = next; inPlace {
		return head, nil
	}
	return head, a.command(ctx, avr109SetAddress, byte(value>>8), byte(value))
}

func (a *avr109) read(ctx context.Context, space region.Memory, address uint64, buffer []byte) error {
	head, err := a.block(ctx, avr109ReadBlock, space, address, len(buffer))
	if err != nil {
		return err
	}
	return a.ask(ctx, buffer, replyTimeout, head...)
}

func (a *avr109) write(ctx context.Context, space region.Memory, address uint64, data []byte) error {
	head, err := a.block(ctx, avr109WriteBlock, space, address, len(data))
	if err != nil {
		return err
	}
	return a.command(ctx, append(head, data...)...)
}

// leave lets go of the port at once. Linux would give the program's port another
// name if this one were still open when the board comes back.
func (a *avr109) leave(ctx context.Context) error {
	err := a.command(ctx, avr109Exit)
	_ = a.Close() // the device may have gone already
	return err
}
