// Package stm32 drives the USART bootloader in the ROM of ST's STM32 chips (AN3155).
package stm32

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// device is the host's side of the bootloader.
type device struct {
	link
	// board is what the caller expects, and part the chip that was found.
	board, part *boards.Board
	// wiring is empty on a port without modem lines.
	wiring serial.Wiring
	// commands are those that the ROM says it has.
	commands []byte
	version  byte
	// active says that the ROM is known to be waiting for a command.
	active bool
	notes  []string
}

// New returns the driver for a board on a port that is set to 8E1. The driver
// owns the port.
func New(port serial.Port, board *boards.Board) flash.Device {
	return &device{link: link{port: port, byteTime: serial.Mode{Baud: max(board.Baud, 1), EvenParity: true}.ByteTime()}, board: board, part: board}
}

func (d *device) maxTransfer() uint64 {
	if limit := d.part.STM32.MaxTransfer; limit > 0 && limit < largestTransfer {
		return uint64(limit)
	}
	return largestTransfer
}

func (d *device) Read(ctx context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	data := make([]byte, r.Len())
	address := r.Start
	for block := range slices.Chunk(data, int(d.maxTransfer())) {
		if err := d.retry(ctx, func() error { return d.readBlock(ctx, address, block) }); err != nil {
			return nil, failure(err, "reading 0x%08X", address)
		}
		address += uint64(len(block))
		progress(len(block))
	}
	return data, nil
}

func (d *device) readBlock(ctx context.Context, address uint64, block []byte) error {
	if err := d.command(ctx, commandRead); err != nil {
		return err
	}
	return d.finishRead(ctx, address, block)
}

func (d *device) finishRead(ctx context.Context, address uint64, block []byte) error {
	if err := d.field(ctx, addressField(address), replyTimeout); err != nil {
		return err
	}
	if err := d.command(ctx, byte(len(block)-1)); err != nil {
		return err
	}
	return d.receive(ctx, block, replyTimeout)
}

func (d *device) Write(ctx context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	// Blocks end on multiples of their size, so that none crosses a page.
	for size := d.maxTransfer(); len(data) > 0; {
		block := data[:min(uint64(len(data)), size-address%size)]
		if err := d.writeBlock(ctx, address, block); err != nil {
			return failure(err, "writing 0x%08X", address)
		}
		address, data = address+uint64(len(block)), data[len(block):]
		progress(len(block))
	}
	if d.part.STM32.OptionBytes.Range().Contains(address - 1) {
		d.active = false // the chip resets to load them
	}
	return nil
}

// writeBlock never sends a block again without looking first: when only the ACK
// was lost, a second write would ruin words with ECC.
func (d *device) writeBlock(ctx context.Context, address uint64, block []byte) error {
	inDoubt := false
	return d.retry(ctx, func() error {
		if inDoubt {
			present := make([]byte, len(block))
			if err := d.readBlock(ctx, address, present); err != nil || slices.Equal(present, block) {
				return err
			}
			if slices.ContainsFunc(present, func(b byte) bool { return b != d.part.Flash.Erased() }) {
				return flash.ErrRewrite
			}
		}
		if err := d.command(ctx, commandWrite); err != nil {
			return err
		}
		if err := d.field(ctx, addressField(address), replyTimeout); err != nil {
			return err
		}
		inDoubt = true
		return d.field(ctx, append([]byte{byte(len(block) - 1)}, block...), writeTimeout)
	})
}

func (d *device) Close() error { return d.port.Close() }

// failure says what the driver was doing, unless the error speaks for itself.
func failure(err error, doing string, args ...any) error {
	doing = fmt.Sprintf(doing, args...)
	switch {
	case errors.Is(err, errSilence):
		return problem.Failed("no-answer", "%s: %w", doing, err).WithHint("check the cable and the board's power, then run the command again")
	case errors.Is(err, errGarbled):
		return problem.Failed("bad-reply", "%s: %w", doing, err).WithHint("check the cable and the ground, or lower the rate with --baud")
	case errors.Is(err, errNACK):
		return problem.Failed("refused-by-device", "%s: %w", doing, err).WithHint("check that the board fits the chip, and that the area is not protected")
	case errors.Is(err, context.Canceled):
		return err
	}
	return fmt.Errorf("%s: %w", doing, err)
}
