package stm32

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	id, err := d.productID(ctx)
	if err != nil {
		return flash.Chip{}, err
	}
	if d.part, err = d.partFor(id); err != nil {
		return flash.Chip{}, err
	}
	chip := flash.Chip{
		Name: d.part.Name, ID: id, Protocol: boards.STM32USART, Notes: slices.Clone(d.notes),
		Bootloader: fmt.Sprintf("STM32 ROM, protocol %d.%d", d.version>>4, d.version&0xF),
	}
	fitted := *d.part
	if chip.Protected, err = d.isProtected(ctx); err == nil && !chip.Protected {
		if err = d.readInfo(ctx, &chip, &fitted); err == nil {
			err = d.settleLayout(ctx, &chip, &fitted)
		}
	}
	if err != nil {
		return flash.Chip{}, failure(err, "identifying the chip")
	}
	fitted.Flash.Size = min(fitted.Flash.Size, d.part.Flash.Size)
	chip.Memories = d.memories(&fitted)
	return chip, nil
}

func (d *device) productID(ctx context.Context) (uint64, error) {
	var reply []byte
	ask := func() (err error) {
		if reply, err = d.query(ctx, commandGetID); err == nil && len(reply) < 2 {
			return fmt.Errorf("%w: the product ID has one byte", errGarbled)
		}
		return err
	}
	if !d.active || ask() != nil {
		if err := d.enter(ctx); err != nil {
			return 0, err
		}
		if err := d.retry(ctx, ask); err != nil {
			return 0, failure(err, "asking for the product ID")
		}
	}
	return uint64(binary.BigEndian.Uint16(reply)), nil
}

// partFor describes the chip that is really there. Whether that is the one
// wanted is for the session to say.
func (d *device) partFor(id uint64) (*boards.Board, error) {
	if wanted := uint64(d.board.ChipID); wanted == id || wanted == 0 && d.board.Flash.Size != 0 {
		return d.board, nil
	}
	if known := boards.ByChipID(id); known != nil && known.Speaks(boards.STM32USART) {
		return known, nil
	}
	if d.board.ChipID != 0 {
		return d.board, nil
	}
	return nil, problem.Refused("unknown-chip", "the chip has the product ID 0x%03X, which no built-in board has", id).
		WithHint("describe it in a board file and give that to --board; see docs/reference/boards.md")
}

// isProtected tries a read. Under protection the command itself is refused, and
// as noise can cause a NACK too, it takes more than one.
func (d *device) isProtected(ctx context.Context) (bool, error) {
	refusals := 0
	err := d.retry(ctx, func() error {
		err := d.command(ctx, commandRead)
		if errors.Is(err, errNACK) {
			refusals++
		}
		if err != nil {
			return err
		}
		return d.finishRead(ctx, uint64(d.part.Flash.Start), make([]byte, 4))
	})
	if errors.Is(err, errNACK) && refusals > 1 {
		_, err = d.drain(ctx, quietTime) // some ROMs refuse twice
		return true, err
	}
	return false, err
}

// readInfo adds the unique ID and the fitted size, where the ROM reveals them.
func (d *device) readInfo(ctx context.Context, chip *flash.Chip, fitted *boards.Board) error {
	part := d.part.STM32
	read := d.infoReader()
	var id []byte
	for _, address := range part.UniqueID {
		word, err := read(ctx, region.Span(uint64(address), 4))
		if err != nil {
			return err
		}
		if id = append(id, word...); word == nil {
			id = nil
			break
		}
	}
	if len(id) > 0 && bytes.Count(id, id[:1]) < len(id) { // all 00 or FF is no identity
		chip.UniqueID = fmt.Sprintf("%X", id)
	}
	if part.SizeRegister == 0 {
		return nil
	}
	register, err := read(ctx, region.Span(uint64(part.SizeRegister), 2))
	if register == nil {
		chip.Notes = append(chip.Notes, fmt.Sprintf("the bootloader does not reveal the flash size, so the %s of %s is assumed",
			region.FormatSize(uint64(fitted.Flash.Size)), d.part.Name))
		return err
	}
	// Where the second bank starts depends on the chip's size, even if the board uses less.
	largest := fitted.Flash.Size
	if die := boards.ByChipID(chip.ID); die != nil && (part.BankOption.Address != 0 || part.BankGapFrom != 0) {
		largest = max(largest, die.Flash.Size)
	}
	if size := boards.Number(binary.LittleEndian.Uint16(register)) << 10; size > 0 && size <= largest {
		fitted.Flash = fitted.FlashOf(size)
	}
	return nil
}

// infoReader returns a function that reads system memory, or gives nil where the
// ROM refuses. Some allow only one whole block, which is then read once.
func (d *device) infoReader() func(context.Context, region.Range) ([]byte, error) {
	block := d.part.STM32.InfoBlock.Range()
	var whole []byte
	tried := block.Empty()
	return func(ctx context.Context, r region.Range) (data []byte, err error) {
		if !tried {
			tried = true
			if whole, err = d.readSystem(ctx, block); err != nil {
				return nil, err
			}
		}
		if whole != nil && block.Covers(r) {
			return whole[r.Start-block.Start:][:r.Len()], nil
		}
		return d.readSystem(ctx, r)
	}
}

// readSystem gives nil for a refusal. Noise can cause one too, and a unique ID
// that went missing would hide a backup, so it asks twice.
func (d *device) readSystem(ctx context.Context, r region.Range) (data []byte, err error) {
	refusals := 0
	err = d.retry(ctx, func() (err error) {
		data, err = twice(func() ([]byte, error) {
			block := make([]byte, r.Len())
			return block, d.readBlock(ctx, r.Start, block)
		})
		if errors.Is(err, errNACK) {
			if refusals++; refusals == 2 {
				data, err = nil, nil
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

// peripherals is where a Cortex-M's registers begin.
const peripherals = 0x40000000

func (d *device) memories(fitted *boards.Board) []flash.Memory {
	main := flash.MainMemory(fitted)
	main.BlockSize = d.maxTransfer()
	memories := []flash.Memory{main}
	if otp := fitted.STM32.OTP.Range(); !otp.Empty() {
		memories = append(memories, flash.Memory{
			Name: flash.OTP, Space: region.Flash, Range: otp, Guarded: true,
			Capabilities: flash.Capabilities{Erase: flash.EraseNever, Erased: 0xFF, WriteSize: main.WriteSize, WriteOnce: main.WriteOnce},
		})
	}
	if options := fitted.STM32.OptionBytes.Range(); !options.Empty() {
		// One write replaces them all, and resets the chip.
		memories = append(memories, flash.Memory{
			Name: flash.OptionBytes, Space: region.Flash, Range: options, Guarded: true,
			Capabilities: flash.Capabilities{Erase: flash.EraseNotNeeded, Erased: 0xFF, WriteSize: options.Len(), LeavesAfterWrite: true},
		})
		if options.Start >= peripherals {
			memories[len(memories)-1].Unwritable = "this chip's option bytes are registers, which fwpkg writes only over USB"
		}
	}
	return memories
}
