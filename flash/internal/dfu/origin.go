package dfu

import (
	"context"
	"encoding/binary"
	"errors"
	"math/bits"
	"regexp"
	"slices"
	"strconv"
	"sync"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// A plain bootloader in an STM32's flash puts its stream somewhere behind itself.
// A wrong guess would verify and not run, so only the device's own word counts.

var addressInName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b0x([0-9A-Fa-f]{7,8})$`) })

// origin reads the end of a name such as "Upload to Flash 0x8002000", or gives zero.
func (s setting) origin() uint64 {
	match := addressInName().FindStringSubmatch(s.name)
	if match == nil {
		return 0
	}
	address, _ := strconv.ParseUint(match[1], 16, 32)
	return address
}

// withLoader returns an STM32 board with the bootloader that the device shows it to
// have, and with the setting that leaves most room unless one has been chosen.
func (p *plain) withLoader(ctx context.Context, board *boards.Board, settings []setting) (*boards.Board, error) {
	found, whole := *board, board.Flash.Range()
	behindLoader := func(s setting) bool { return s.origin() > whole.Start && whole.Contains(s.origin()) }
	if named := slices.DeleteFunc(slices.Clone(settings), func(s setting) bool { return !behindLoader(s) }); len(named) > 0 {
		target := slices.MinFunc(named, func(a, b setting) int { return int(a.origin()) - int(b.origin()) })
		if board.DFU.Alternate != "" {
			var err error
			if target, err = p.pick(named, board.DFU.Alternate); err != nil {
				return nil, err
			}
		}
		found.DFU.Alternate = strconv.Itoa(int(target.alternate))
		found.Bootloader = boards.Span{Start: board.Flash.Start, Size: boards.Number(target.origin() - whole.Start)}
		return &found, nil
	}
	if size := p.quirks.usualSize; size != 0 && size < whole.Len() {
		found.Bootloader = boards.Span{Start: board.Flash.Start, Size: boards.Number(size)}
		if confirmed, err := p.streamFillsFlash(ctx, size); confirmed || err != nil {
			return &found, err
		}
	}
	return nil, problem.Refused("wrong-chip", "expected the ROM bootloader of %s, but %v is a plain DFU device that does not show where it puts a program", board.Name, p.info).
		WithHint("use --board dfu, or a board file that says where its bootloader ends")
}

// largestF1 is the most flash behind any such bootloader.
const largestF1 = 1 << 20

// streamFillsFlash confirms a bootloader's size: its upload runs to the end of the
// flash, so both together are a power of two.
func (p *plain) streamFillsFlash(ctx context.Context, loaderSize uint64) (bool, error) {
	if !p.function.Has(dfuspec.CanUpload) {
		return false, nil
	}
	stream, err := p.peek(ctx, largestF1)
	return len(stream) > 0 && bits.OnesCount64(loaderSize+uint64(len(stream))) == 1, err
}

// skipLoader finds out whether uploads begin with the bootloader, though downloads
// begin behind it. Only its vector table has a reset vector inside it.
func (p *plain) skipLoader(ctx context.Context) error {
	const ramPrefix = 0x20
	if p.quirks.uploadsLoader == 0 || !p.function.Has(dfuspec.CanUpload) {
		return nil
	}
	table, err := p.peek(ctx, 8)
	if len(table) == 8 && table[3] == ramPrefix && table[4]&1 == 1 && uint64(binary.LittleEndian.Uint32(table[4:])) < p.quirks.uploadsLoader {
		p.surplus = p.quirks.uploadsLoader
	}
	return err
}

// peek returns the start of the upload, or nothing if that is refused, and leaves the device idle.
func (p *plain) peek(ctx context.Context, size uint64) ([]byte, error) {
	data, err := p.read(ctx, region.Span(p.origin, size), ignoreProgress)
	if err != nil && !errors.Is(err, flash.ErrUnreadable) {
		return nil, err
	}
	return data, p.prepare(ctx, dfuspec.Idle)
}
