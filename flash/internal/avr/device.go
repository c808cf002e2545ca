// Package avr drives the Arduino bootloaders: Optiboot and ATmegaBOOT (STK500v1),
// that of the Mega 2560 (STK500v2) and Caterina (AVR109). Package connect makes
// such a device from the name of a port.
package avr

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// readSize is the most that every loader sends for one request.
	readSize = 256
	// bankSize is the reach of a pointer. ATmegaBOOT wraps a read round within it.
	bankSize = 64 << 10
	// eepromWriteSize keeps a request to a fifth of a second, at 3.4 ms a byte.
	eepromWriteSize = 64
	// readAttempts bounds the tries of one read, each with a reset before it.
	readAttempts = 3
	// wordSize is the unit in which the protocols count flash addresses.
	wordSize = 2
)

// errOutOfStep marks a reply that is missing or makes no sense. Entering the
// bootloader anew cures it, whereas any other error is final.
var errOutOfStep = errors.New("the bootloader is out of step")

// dialect is one bootloader protocol. Nothing in it retries a transfer.
type dialect interface {
	// enter gets the board into its bootloader, from any state.
	enter(ctx context.Context) (identity, error)
	// describe fills in what this bootloader can and cannot do.
	describe(chip *flash.Chip, program, eeprom *flash.Memory)
	// read fills a buffer of whole words, up to readSize, from a word boundary.
	read(ctx context.Context, space region.Memory, address uint64, buffer []byte) error
	// write stores one page of flash, or up to eepromWriteSize bytes of EEPROM.
	write(ctx context.Context, space region.Memory, address uint64, data []byte) error
	leave(ctx context.Context) error
}

// identity is what a bootloader says of its chip and of itself.
type identity struct {
	signature [3]byte
	loader    string
	// noEEPROM, if not empty, is why the EEPROM is out of reach.
	noEEPROM string
}

func (i identity) chipID() uint64 {
	return uint64(i.signature[0])<<16 | uint64(i.signature[1])<<8 | uint64(i.signature[2])
}

type device struct {
	dialect
	*link
	protocol boards.Protocol
	found    identity
	// listening is false until the bootloader is entered, and after anything that
	// leaves its state in doubt.
	listening bool
}

// Open claims the port of a board whose bootloader speaks the protocol. Nothing
// is said to the chip before Identify.
func Open(ctx context.Context, host Host, port string, board *boards.Board, protocol boards.Protocol) (flash.Device, error) {
	if err := checkGeometry(board, protocol); err != nil {
		return nil, err
	}
	d := &device{link: &link{host: host, name: port, board: board}, protocol: protocol}
	switch protocol {
	case boards.STK500v1:
		d.dialect = &stk500v1{link: d.link}
	case boards.STK500v2:
		d.dialect = &stk500v2{link: d.link}
	case boards.AVR109:
		d.dialect = &avr109{link: d.link}
	default:
		return nil, problem.BadInput("wrong-port", "%s is not the protocol of an AVR bootloader", protocol)
	}
	if err := d.claim(ctx); err != nil {
		return nil, err
	}
	return d, nil
}

// checkGeometry refuses a board file under which a write would land elsewhere
// than it was aimed, for no loader checks an address or a length.
func checkGeometry(board *boards.Board, protocol boards.Protocol) error {
	const largestPage, sixteenBitsOfWords = 256, 128 << 10
	page := uint64(board.Flash.WriteSize)
	pages := board.Flash.Layout()
	var fault string
	switch {
	case board.Flash.Start != 0 || board.EEPROM.Start != 0:
		fault = "its flash and EEPROM must start at 0"
	case len(pages) == 0 || page < wordSize || page > largestPage || page&(page-1) != 0 ||
		slices.ContainsFunc(pages, func(s flash.Sector) bool { return s.Len() != page }):
		fault = fmt.Sprintf("its flash needs sectors and a write_size of one page, a power of two up to %d", largestPage)
	case protocol != boards.STK500v2 && board.Flash.Size > sixteenBitsOfWords:
		fault = "that protocol reaches only 128 KiB of flash"
	default:
		return nil
	}
	return problem.BadInput("bad-board", "board %s cannot be flashed with %s: %s", board.Name, protocol, fault).
		WithHint("let its file inherit from uno, mega2560 or leonardo")
}

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	found, err := d.enter(ctx)
	if d.listening = err == nil; err != nil {
		return flash.Chip{}, err
	}
	d.found = found
	chip := flash.Chip{Name: d.chipName(), ID: found.chipID(), Protocol: d.protocol, Bootloader: found.loader}
	if d.noModemLines {
		chip.Notes = []string{d.name + " has no DTR or RTS, so the board was not reset through them"}
	}
	program := flash.MainMemory(d.board)
	program.Erase, program.BlockSize = flash.EraseByWrite, readSize
	eeprom := flash.Memory{
		Name: flash.EEPROM, Space: region.EEPROM, Range: d.board.EEPROM.Range(), Unwritable: found.noEEPROM,
		Capabilities: flash.Capabilities{Erase: flash.EraseNotNeeded, Erased: hex.Erased, Unreadable: found.noEEPROM != ""},
	}
	d.describe(&chip, &program, &eeprom)
	if chip.Memories = []flash.Memory{program}; !eeprom.Empty() {
		chip.Memories = append(chip.Memories, eeprom)
	}
	return chip, nil
}

func (d *device) chipName() string {
	id := d.found.chipID()
	if d.board.ChipID == 0 || uint64(d.board.ChipID) == id {
		return d.board.Name
	}
	if board := boards.ByChipID(id); board != nil {
		return board.Name
	}
	return "unknown AVR"
}

// resume gets back into a bootloader that may have lost its place or left.
func (d *device) resume(ctx context.Context) error {
	if d.listening {
		return ctx.Err()
	}
	found, err := d.enter(ctx)
	if problem.Is(err, "no-answer") { // it did before, so the board and its wiring are right
		return problem.From(err).WithHint("check the cable and the board's power, then run the command again")
	}
	if err != nil {
		return err
	}
	if found != d.found {
		return problem.Failed("chip-changed", "%s now answers as chip %06X with %s, but began as %06X with %s",
			d.name, found.chipID(), found.loader, d.found.chipID(), d.found.loader).
			WithHint("leave the board plugged in, and run the command again")
	}
	d.listening = true
	return nil
}

// reach refuses what the loader would carry out on some other bytes.
func (d *device) reach(space region.Memory, r region.Range) error {
	memory := d.board.Flash
	if space == region.EEPROM {
		if d.found.noEEPROM != "" {
			return problem.Refused("no-eeprom", "the EEPROM is out of reach: %s", d.found.noEEPROM)
		}
		memory = d.board.EEPROM
	}
	if !memory.Range().Covers(r) {
		return problem.Refused("outside-memory", "%s lies outside the %s of %s, %s", r, space, d.board.Name, memory.Range())
	}
	return nil
}

func (d *device) Read(ctx context.Context, space region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	if err := d.reach(space, r); err != nil || r.Empty() {
		return nil, err
	}
	words := r.Align(wordSize)
	data := make([]byte, words.Len())
	for address := words.Start; address < words.End; {
		block := region.Span(address, min(readSize, bankSize-address%bankSize)).Intersect(words)
		if err := d.readBlock(ctx, space, address, data[address-words.Start:][:block.Len()]); err != nil {
			return nil, err
		}
		progress(int(block.Intersect(r).Len()))
		address = block.End
	}
	return data[r.Start-words.Start:][:r.Len()], nil
}

func (d *device) readBlock(ctx context.Context, space region.Memory, address uint64, block []byte) (err error) {
	for range readAttempts {
		if err = d.resume(ctx); err != nil {
			return err
		}
		err = d.read(ctx, space, address, block)
		if d.listening = err == nil || errors.Is(err, flash.ErrUnreadable); !errors.Is(err, errOutOfStep) {
			return err
		}
	}
	return problem.Failed("read-failed", "cannot read the %s at 0x%04X in %d attempts: %w", space, address, readAttempts, err).
		WithHint(hintBadLine)
}

func (d *device) Write(ctx context.Context, space region.Memory, address uint64, data []byte, progress func(int)) error {
	r := region.Span(address, uint64(len(data)))
	if err := d.reach(space, r); err != nil {
		return err
	}
	blockSize := eepromWriteSize
	if space != region.EEPROM {
		page := uint64(d.board.Flash.WriteSize)
		if r.Align(page) != r || r.Overlaps(d.board.Bootloader.Range()) {
			return problem.Refused("bad-write", "%s is not whole pages of %d bytes outside the bootloader", r, page)
		}
		blockSize = int(page)
	}
	for block := range slices.Chunk(data, blockSize) {
		if err := d.writeBlock(ctx, space, address, block); err != nil {
			return err
		}
		progress(len(block))
		address += uint64(len(block))
	}
	return nil
}

// writeBlock never simply repeats a write. A garbled one may have gone anywhere,
// and on the Mega a repeat would erase one page too many.
func (d *device) writeBlock(ctx context.Context, space region.Memory, address uint64, block []byte) error {
	if err := d.resume(ctx); err != nil {
		return err
	}
	err := d.write(ctx, space, address, block)
	if d.listening = err == nil; !errors.Is(err, errOutOfStep) {
		return err
	}
	if err := d.resume(ctx); err != nil {
		return fmt.Errorf("writing the %s at 0x%04X: %w", space, address, err)
	}
	return problem.Failed("write-failed", "%w at 0x%04X of the %s: %w", flash.ErrRewrite, address, space, err).WithHint(hintBadLine)
}

// Erase writes blank pages, which is the only erasing that these loaders have.
func (d *device) Erase(ctx context.Context, space region.Memory, sectors []flash.Sector, progress func(int)) error {
	for _, page := range sectors {
		if err := d.Write(ctx, space, page.Start, bytes.Repeat([]byte{hex.Erased}, int(page.Len())), progress); err != nil {
			return err
		}
	}
	return nil
}

func (d *device) Unlock(context.Context) error {
	return fmt.Errorf("an AVR bootloader cannot clear lock bits: %w", errors.ErrUnsupported)
}

// Start has no use for the address: an AVR starts at 0.
func (d *device) Start(ctx context.Context, _ uint64) error {
	if !d.listening {
		return ctx.Err()
	}
	d.listening = false
	// A loader that does not answer has left, or will once its time is up.
	if err := d.leave(ctx); !errors.Is(err, errOutOfStep) && !problem.Is(err, "disconnected") {
		return err
	}
	return nil
}
