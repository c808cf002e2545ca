package dfu

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// asOptioned returns the board with the layout that its bank option selects, or
// as it is if the device does not show that option.
func (d *dfuse) asOptioned(ctx context.Context, board *boards.Board) (*boards.Board, error) {
	option := board.STM32.BankOption
	at := region.Span(uint64(option.Address), 4)
	if l, err := d.layoutOf(at); option.Address == 0 || err != nil || !l.ranges(readable).Covers(at) {
		return board, nil //nolint:nilerr // the device has no such memory
	}
	word, err := d.read(ctx, at, ignoreProgress)
	if declined(err) || errors.Is(err, flash.ErrUnreadable) {
		return board, nil
	}
	if err != nil {
		return board, err
	}
	optioned := *board
	optioned.Flash = option.Layout(binary.LittleEndian.Uint32(word)).Apply(board.Flash)
	optioned.STM32.BankOption = boards.BankOption{}
	return &optioned, nil
}
