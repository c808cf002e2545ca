package dfu

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func (d *dfuse) identify(ctx context.Context, board *boards.Board) (flash.Chip, error) {
	texts := usb.NewStrings(d.conn)
	chip := flash.Chip{Name: board.Name, Bootloader: fmt.Sprintf("DfuSe %x.%02x", d.info.Release>>8, d.info.Release&0xFF)}
	var err error
	if chip.Notes, err = d.readLayouts(texts, board.DFU.Alternate); err != nil {
		return chip, err
	}
	if board.Flash.Size == 0 && !board.Speaks(boards.STM32USART) {
		name, _ := texts.Text(d.info.NameIndex)
		chip.Name = cmp.Or(strings.Join(strings.Fields(name), " "), board.Name)
	}
	main := &d.layouts[0]
	options, isROM := d.optionBytes()
	isROM = isROM || d.repeatsItself && d.info.Vendor == stVendor
	if d.correct(main, options, texts) {
		chip.Notes = append(chip.Notes, "the bootloader misdescribes its flash, which is "+main.describe())
	}
	hidden, err := d.hidesFlash(ctx)
	if err != nil {
		return chip, err
	}
	// Only a ROM can remove the protection.
	chip.Protected = hidden && isROM

	advertised := *main
	if isROM && !hidden {
		if board, err = d.asOptioned(ctx, board); err != nil {
			return chip, err
		}
		if *main, err = d.followBankOption(ctx, advertised, options, uint64(board.Flash.Size)); err != nil {
			return chip, err
		}
		if main.ranges(0).Len() < advertised.ranges(0).Len() && board.Flash.Size == 0 {
			chip.Notes = append(chip.Notes, "the flash is in two banks, and its size cannot be read: to reach the second, name the exact board")
		}
	}
	chip.Memories = d.memories(board, isROM, hidden && !isROM)
	said := portrait{advertised, isROM, correctedOptions(options)}
	if len(chip.Memories) == 0 || !said.fits(board) && !(portrait{*main, isROM, said.options}).fits(board) {
		return chip, said.errWrongChip(board, d.info)
	}
	likely := said.likeliest(board)
	if isROM {
		addBootRules(&chip.Memories[0], likely)
	} else if board.ChipID != 0 && len(chip.Memories[0].Reserved) == 0 && chip.Memories[0].Covers(board.Flash.Range()) {
		chip.Notes = append(chip.Notes, `this bootloader is not the chip's ROM, yet offers all the flash: to protect it, give "bootloader" in a board file`)
	}
	if !hidden {
		chip.UniqueID, err = d.anyUniqueID(ctx, likely, texts)
	}
	return chip, err
}

// addBootRules gives the flash what all the chips that this may be have in common.
func addBootRules(memory *flash.Memory, likely []*boards.Board) {
	for i, board := range likely {
		own := flash.MainMemory(board)
		memory.EmptyCheck = own.EmptyCheck && (i == 0 || memory.EmptyCheck)
		if i == 0 || own.Caution == "" {
			memory.Caution = own.Caution
		}
	}
}

// readLayouts keeps what can be used, and returns notes on the rest.
func (d *dfuse) readLayouts(texts usb.Strings, wanted string) (notes []string, err error) {
	settings, err := d.settings(texts)
	if err != nil {
		return nil, err
	}
	if wanted != "" {
		first, err := d.pick(settings, wanted)
		if err != nil {
			return nil, err
		}
		settings = append([]setting{first}, slices.DeleteFunc(settings, func(s setting) bool { return s == first })...)
	}
	// The ROM of the G0B1 has no setting for its option bytes, but three for its flash.
	if d.repeatsItself = len(settings) > 1 && !slices.ContainsFunc(settings, func(s setting) bool { return s.name != settings[0].name }); d.repeatsItself {
		settings = settings[:1]
	}
	var taken region.Set
	for _, s := range settings {
		l, err := parseLayout(s.name)
		switch l.alternate = s.alternate; {
		case err != nil:
			notes = append(notes, fmt.Sprintf("alternate setting %d is not used: %v", s.alternate, err))
		case len(taken.Intersect(l.ranges(0))) > 0:
			notes = append(notes, fmt.Sprintf("alternate setting %d is not used: it has the addresses of another", s.alternate))
		default:
			taken, d.layouts = taken.Union(l.ranges(0)), append(d.layouts, l)
		}
	}
	// Option bytes go last, because writing them restarts the chip and may lock it.
	slices.SortStableFunc(d.layouts, func(a, b layout) int { return cmp.Compare(a.purpose(), b.purpose()) })
	if len(d.layouts) == 0 || d.layouts[0].purpose() != firmware {
		return nil, problem.Failed("dfu-layout", "%v describes no flash that can be erased and written%s", d.info, strings.Join(append([]string{""}, notes...), "; ")).
			WithHint("the bootloader may be locked, or its layout string wrong; 'fwpkg devices' shows which device this is")
	}
	return notes, nil
}

// optionBytes finds what only a chip's own ROM offers.
func (d *dfuse) optionBytes() (layout, bool) {
	if last := d.layouts[len(d.layouts)-1]; last.purpose() == optionBytes {
		return last, true
	}
	return layout{}, false
}

func (d *dfuse) correct(main *layout, options layout, texts usb.Strings) bool {
	if d.quirks.sizeInSerial {
		serial, _ := texts.Bytes(d.info.SerialIndex)
		return correctGD32(main, serial)
	}
	return correctH7A3(main, options.start())
}

// hidesFlash tries one read. It is the only sign of read protection that does not erase.
func (d *dfuse) hidesFlash(ctx context.Context) (bool, error) {
	main := d.layouts[0]
	open := main.ranges(readable | writable)
	if len(open) == 0 || !d.function.Has(dfuspec.CanUpload) {
		return false, nil
	}
	_, err := d.readAt(ctx, main.alternate, region.Span(open[0].Start, min(4, open[0].Len())), ignoreProgress)
	if declined(err) {
		return true, nil
	}
	return false, err
}

// anyUniqueID tries each place where one of the likely chips has its ID.
func (d *dfuse) anyUniqueID(ctx context.Context, likely []*boards.Board, texts usb.Strings) (string, error) {
	for i, board := range likely {
		if slices.ContainsFunc(likely[:i], func(tried *boards.Board) bool { return slices.Equal(tried.STM32.UniqueID, board.STM32.UniqueID) }) {
			continue
		}
		if id, err := d.uniqueID(ctx, board, texts); id != "" || err != nil {
			return id, err
		}
	}
	return "", nil
}

// uniqueID reads an STM32's 96-bit ID, which many ROMs refuse.
//
// The serial string is no substitute: ST derives 48 bits from the ID, and some
// ROMs give the same string on every chip. But it starts with the sum of the
// ID's first and last words, which proves that what was read is the ID.
func (d *dfuse) uniqueID(ctx context.Context, board *boards.Board, texts usb.Strings) (string, error) {
	const words = 3
	if len(board.STM32.UniqueID) != words || !d.function.Has(dfuspec.CanUpload) {
		return "", nil
	}
	first, last := uint64(board.STM32.UniqueID[0]), uint64(board.STM32.UniqueID[words-1])
	block, err := d.readAt(ctx, d.layouts[0].alternate, region.Range{Start: first, End: last + 4}, ignoreProgress)
	if declined(err) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	var id []byte
	for _, address := range board.STM32.UniqueID {
		id = append(id, block[uint64(address)-first:][:4]...)
	}
	serial, _ := texts.Text(d.info.SerialIndex)
	sum := binary.LittleEndian.Uint32(id) + binary.LittleEndian.Uint32(id[8:])
	if uniform := slices.Equal(id[:4], id[8:]); uniform || !strings.HasPrefix(strings.ToUpper(serial), fmt.Sprintf("%08X", sum)) {
		return "", nil
	}
	return fmt.Sprintf("%X", id), nil
}
