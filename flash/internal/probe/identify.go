package probe

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	d.memories, d.unlock, d.pulse, d.byDump = nil, nil, cpuID, false
	chip, err := d.identify(ctx)
	if _, classified := errors.AsType[*problem.Error](err); classified {
		return flash.Chip{}, err
	} else if err != nil {
		return flash.Chip{}, d.failure(ctx, err, "identifying the chip")
	}
	d.memories = chip.Memories
	return chip, nil
}

func (d *device) identify(ctx context.Context) (flash.Chip, error) {
	if err := d.attach(ctx); err != nil {
		return flash.Chip{}, err
	}
	// A protected chip may refuse to be halted, and that it is protected says more.
	notHalted := d.perform(ctx, d.server.halt...)
	notes, err := d.chooseReading(ctx)
	if err != nil {
		return flash.Chip{}, err
	}
	part, id, err := d.findPart(ctx)
	if err != nil {
		return flash.Chip{}, err
	}
	chip := flash.Chip{Name: part.Name, ID: id, Protocol: boards.GDB, Bootloader: d.serverName, Notes: notes}
	banks, err := d.banks(ctx, part)
	if err != nil {
		return flash.Chip{}, err
	}
	layout, err := newLayout(part, banks, id != 0)
	if err != nil {
		return flash.Chip{}, err
	}
	access, err := d.tryFlash(ctx, layout.main, part.Flash.Erased())
	if err != nil {
		return flash.Chip{}, err
	}
	if chip.Protected = access == closed; chip.Protected {
		if layout.disregardMap(); d.server.unlocker != nil {
			d.unlock = d.server.unlocker(ctx, d.link)
		}
	} else if err := cmp.Or(notHalted, d.readInfo(ctx, &chip, &layout)); err != nil {
		return flash.Chip{}, err
	}
	chip.Memories, chip.Notes = d.describe(layout, access), append(chip.Notes, layout.notes...)
	return chip, nil
}

func (d *device) attach(ctx context.Context) (err error) {
	if d.serverName == "" {
		if err = d.greet(ctx); err != nil {
			return err
		}
		if d.server, d.serverName, err = recognise(ctx, d.link); err != nil {
			return err
		}
	}
	return d.perform(ctx, d.server.attach...)
}

// chooseReading turns to the monitor for reading, where the server's ordinary reads prove nothing.
func (d *device) chooseReading(ctx context.Context) (notes []string, err error) {
	if !d.server.dumps {
		return nil, nil
	}
	if _, err = d.dump(ctx, region.Span(cpuID, wordSize)); !errors.Is(err, errRefused) || strings.Contains(err.Error(), "Transfer failed") {
		d.byDump = true
		return nil, err
	}
	return []string{"this pyOCD is too old to read past its ELF file: if it was given one, what is compared is that file and not the chip"}, nil
}

// findPart reads the chip's ID, and returns the board that describes the chip.
// The ID is zero if the board names no register for it.
func (d *device) findPart(ctx context.Context) (*boards.Board, uint64, error) {
	board, wanted := d.board, uint64(d.board.ChipID)
	var other uint64
	for _, register := range board.Probe.IDRegisters {
		word, err := d.word(ctx, uint64(register))
		if err != nil && !errors.Is(err, errRefused) {
			return nil, 0, err
		}
		id := board.Probe.ID(word)
		known := boards.ByChipID(id)
		switch {
		case id == 0:
			continue
		case id == wanted || wanted == 0 && board.Flash.Size != 0:
			known = board
		case wanted != 0 || known == nil || !slices.Contains(known.Probe.IDRegisters, register):
			other = cmp.Or(other, id)
			continue
		}
		d.pulse = uint64(register)
		return known, id, nil
	}
	if len(board.Probe.IDRegisters) == 0 {
		return board, 0, nil
	}
	if err := d.checkPulse(ctx); other == 0 && err != nil {
		return nil, 0, err
	}
	return nil, 0, otherChip(board, other)
}

// otherChip refuses a chip with an ID that the board does not allow, or with none.
func otherChip(board *boards.Board, id uint64) error {
	found := "no ID in that family's register"
	if id != 0 {
		found = fmt.Sprintf("0x%X", id)
	}
	if known := boards.ByChipID(id); known != nil {
		found += " (" + known.Name + ")"
	}
	if board.ChipID == 0 {
		return problem.Refused("unknown-chip", "board %s does not know the chip on the probe, which has %s", board.Name, found).
			WithHint("give --board probe, which takes the layout from the server, or describe the chip in a board file")
	}
	return wrongChip("board %s has the ID 0x%X, but the chip on the probe has %s", board.Name, uint64(board.ChipID), found)
}

func wrongChip(format string, args ...any) error {
	return problem.Refused("wrong-chip", "wrong chip: %s", fmt.Sprintf(format, args...)).
		WithHint("nothing was erased; check the board that the firmware is built for, and the target that the server is set up for")
}

// banks returns the flash as the server maps it, or else as the board describes it.
func (d *device) banks(ctx context.Context, part *boards.Board) ([]bank, error) {
	var banks []bank
	if d.features.memoryMap {
		var err error
		if banks, err = d.readMap(ctx); err != nil || len(banks) > 0 {
			return banks, err
		}
	}
	if stated := bank(part.Flash.Layout()); len(stated) > 0 {
		// Some servers find no flash in a protected chip.
		if access, err := d.tryFlash(ctx, stated, part.Flash.Erased()); err != nil || d.server.plainWrites || access == closed {
			return []bank{stated}, err
		}
	}
	hint := "set the server up for this chip; it may also be read-protected"
	if d.server.plainWrites {
		hint = "name the chip with --board, or describe its flash in a board file"
	}
	return nil, problem.Refused("no-memory-map", "%s does not say where the chip's flash is", d.serverName).WithHint("%s", hint)
}

// access is what a server can do with a chip's flash.
type access int

const (
	closed access = iota
	readable
	hashable
)

// flashSamples is how many sectors have to start with zeros before those count as failed reads.
const flashSamples = 8

// tryFlash tells a protected chip, whose reads fail or give zeros, from one that
// holds zeros and from one that is not there.
func (d *device) tryFlash(ctx context.Context, main bank, erased byte) (access, error) {
	_, unhashed := d.crc(ctx, region.Span(main[0].Start, wordSize))
	if unhashed != nil && !errors.Is(unhashed, flash.ErrNoHash) && !errors.Is(unhashed, errRefused) {
		return closed, unhashed
	}
	result := readable
	if unhashed == nil {
		result = hashable
	}
	zeros := false
	for group := range slices.Chunk(main, (len(main)+flashSamples-1)/flashSamples) {
		switch word, err := d.word(ctx, group[0].Start); {
		case errors.Is(err, errRefused):
		case err != nil:
			return closed, err
		case word == 0:
			zeros = true
		default:
			if !d.alive(ctx) {
				d.pulse = group[0].Start // it is no Cortex-M
			}
			return result, nil
		}
	}
	if !zeros || result != hashable && (erased != 0 || errors.Is(unhashed, errRefused)) {
		result = closed
	}
	return result, d.checkPulse(ctx)
}

// readInfo adds the unique ID and the fitted size, where the board knows their registers.
func (d *device) readInfo(ctx context.Context, chip *flash.Chip, layout *layout) error {
	register := func(address boards.Number, size uint64) ([]byte, error) {
		data, err := d.read(ctx, region.Span(uint64(address), size), func(int) {})
		if errors.Is(err, errRefused) { // a unique ID that went missing would hide a backup
			data, err = d.read(ctx, region.Span(uint64(address), size), func(int) {})
		}
		if errors.Is(err, errRefused) {
			return nil, d.checkPulse(ctx) // a chip may hide it
		}
		return data, err
	}
	words := layout.part.UniqueIDWords()
	var id []byte
	for _, address := range words {
		word, err := register(address, wordSize)
		if err != nil {
			return err
		}
		id = append(id, word...)
	}
	// All 00 or FF is no identity.
	if len(id) == len(words)*wordSize && slices.ContainsFunc(id, func(b byte) bool { return b != id[0] }) {
		chip.UniqueID = fmt.Sprintf("%X", id)
	}
	if layout.part.STM32.SizeRegister == 0 {
		return nil
	}
	kib, err := register(layout.part.STM32.SizeRegister, 2)
	if kib != nil {
		layout.limit(uint64(binary.LittleEndian.Uint16(kib)) << 10)
	}
	return err
}
