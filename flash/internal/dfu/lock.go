package dfu

import (
	"context"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// DfuSe has no command that locks, so the level is changed in the option bytes.
// Each series lays them out in its own way, and CC in the wrong place is level 2.
// Only the layout of the STM32F4 is known here: the level is the second byte of
// the first half-word, which is followed by its complement, and both are repeated.
const (
	f4Options    = 0x1FFFC000
	f4OptionSize = 16
	levelOpen    = 0xAA
	levelOne     = 0x55
)

var (
	_ flash.Locker = (*device)(nil)

	errOtherLayout = fmt.Errorf("%w: over USB, only the ROM of an STM32F4 can do that; other STM32s can on a serial port", flash.ErrNoLock)
)

// CheckLock refuses a board whose option bytes are not known well enough to be changed.
func CheckLock(board *boards.Board) error {
	if board.STM32.OptionBytes.Range() != region.Span(f4Options, f4OptionSize) {
		return errOtherLayout
	}
	return nil
}

func (d *device) CheckLock(ctx context.Context) error {
	_, err := d.lockedOptions(ctx)
	return err
}

func (d *device) Lock(ctx context.Context) error {
	options, err := d.lockedOptions(ctx)
	if err != nil {
		return err
	}
	return d.failure(ctx, "turning on read protection", d.dialect.write(ctx, f4Options, options, ignoreProgress))
}

// lockedOptions is the chip's option bytes with nothing changed but the level.
func (d *device) lockedOptions(ctx context.Context) ([]byte, error) {
	addressed, ok := d.dialect.(*dfuse)
	if !ok || CheckLock(d.board) != nil {
		return nil, errOtherLayout
	}
	block := d.board.STM32.OptionBytes.Range()
	if offered, isROM := addressed.optionBytes(); !isROM || !offered.ranges(readable|writable).Covers(block) {
		return nil, fmt.Errorf("%w: its bootloader does not offer the option bytes", flash.ErrNoLock)
	}
	options, err := d.Read(ctx, region.Flash, block, ignoreProgress)
	if err != nil {
		return nil, err
	}
	for _, at := range []int{1, 5} {
		if options[at] != levelOpen || options[at+2] != ^byte(levelOpen) {
			return nil, fmt.Errorf("%w: its option bytes, % X, are not those of an open STM32F4", flash.ErrNoLock, options)
		}
	}
	options[1], options[3], options[5], options[7] = levelOne, ^byte(levelOne), levelOne, ^byte(levelOne)
	return options, nil
}
