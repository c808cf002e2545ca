package dfu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// largestStream bounds a device of unknown size. It ends below 0x08000000, so
// that a file linked for an STM32 cannot be mistaken for one with a long gap.
const largestStream = 64 << 20

// plain is DFU 1.1 as specified: one stream of numbered blocks in each
// direction, which the bootloader places where it sees fit.
type plain struct {
	*port
	// origin is the address that the stream's first byte stands for.
	origin uint64
	// surplus is how many bytes an upload has before origin.
	surplus uint64

	// An upload can only go forwards. unread is the tail of the last block, at position.
	position  uint64
	nextBlock uint16
	unread    []byte
}

func (p *plain) identify(ctx context.Context, board *boards.Board) (flash.Chip, error) {
	texts := usb.NewStrings(p.conn)
	settings, err := p.settings(texts)
	if err != nil {
		return flash.Chip{}, err
	}
	if board.Speaks(boards.STM32USART) && board.Bootloader.Size == 0 {
		if board, err = p.withLoader(ctx, board, settings); err != nil {
			return flash.Chip{}, err
		}
	}
	memory, err := p.memoryOf(board)
	if err != nil {
		return flash.Chip{}, err
	}
	target, err := p.pick(settings, board.DFU.Alternate)
	if err != nil {
		return flash.Chip{}, err
	}
	if said := target.origin(); said != 0 && memory.Start != 0 && board.Flash.Range().Contains(said) && said != memory.Start {
		return flash.Chip{}, problem.Refused("wrong-start", "%s has its program at 0x%08X, but %v would put it at 0x%08X", board.Name, memory.Start, p.info, said).
			WithHint("choose another alternate setting, or correct the board file")
	}
	p.origin = memory.Start
	name, _ := texts.Text(p.info.NameIndex)
	chip := flash.Chip{Name: cmp.Or(name, p.info.ID.String()), Bootloader: "DFU 1.1", Memories: []flash.Memory{memory}}
	if runtime.GOOS == "windows" && !p.function.Has(dfuspec.WillDetach) {
		chip.Notes = append(chip.Notes, "Windows cannot reset a USB device: to start new firmware, unplug the device or reset it")
	}
	if err := p.choose(ctx, target.alternate); err != nil {
		return chip, err
	}
	return chip, p.skipLoader(ctx)
}

// memoryOf takes from the board what the device does not say: where the stream
// goes and how long it may be. The USB ID is all that tells devices apart.
func (p *plain) memoryOf(board *boards.Board) (flash.Memory, error) {
	bootloader := board.Bootloader.Range()
	if len(board.USB) > 0 && !slices.Contains(board.USB, boards.USBID(p.info.ID)) && !slices.Contains(board.USB, boards.USBID(p.program)) {
		return flash.Memory{}, problem.Refused("wrong-chip", "%s has the USB IDs %v, but found %v", board.Name, board.USB, p.info).
			WithHint(`check --board and --port, or add the ID to "usb" in the board file`)
	}
	memory := flash.Memory{
		Name: flash.MainFlash, Range: board.Flash.Range(), SizeUnknown: board.Flash.Size == 0,
		Capabilities: flash.Capabilities{
			Erase: flash.EraseAllByWrite, WritesFromStart: true, Erased: board.Flash.Erased(),
			LeavesAfterWrite: !p.function.Has(dfuspec.ManifestationTolerant),
		},
	}
	if memory.SizeUnknown {
		memory.Range = region.Span(memory.Start, largestStream)
	}
	if bootloader.Contains(memory.Start) {
		memory.Start = bootloader.End
	} else if memory.Overlaps(bootloader) {
		memory.End = bootloader.Start
	}
	return memory, nil
}

func (p *plain) read(ctx context.Context, r region.Range, progress func(int)) ([]byte, error) {
	if p.state != dfuspec.UploadIdle || r.Start < p.position {
		if err := p.prepare(ctx, dfuspec.Idle); err != nil {
			return nil, err
		}
		p.position, p.nextBlock, p.unread = p.origin, 0, nil
		for range p.surplus / uint64(p.blockSize()) {
			if _, err := p.uploadNext(ctx); err != nil {
				return nil, err
			}
		}
	}
	var data []byte
	for ended := false; ; {
		have := region.Span(p.position, uint64(len(p.unread)))
		if wanted := have.Intersect(r); !wanted.Empty() {
			data = append(data, p.unread[wanted.Start-have.Start:wanted.End-have.Start]...)
			progress(int(wanted.Len()))
		}
		used := min(have.End, r.End) - have.Start
		p.position, p.unread = p.position+used, p.unread[used:]
		if ended || p.position == r.End {
			return data, nil
		}
		var err error
		if p.unread, err = p.uploadNext(ctx); err != nil {
			return nil, err
		}
		ended = len(p.unread) < p.blockSize()
	}
}

func (p *plain) uploadNext(ctx context.Context) ([]byte, error) {
	block := make([]byte, p.blockSize())
	n, err := p.upload(ctx, p.nextBlock, block)
	refused, isRefusal := errors.AsType[refusal](err)
	switch {
	case p.position == p.origin && (isRefusal || errors.Is(err, usb.ErrStall)):
		return nil, fmt.Errorf("%w: %w", flash.ErrUnreadable, err)
	case isRefusal && refused.status == dfuspec.BadAddress:
		return nil, nil // how some say that the memory ends
	}
	p.nextBlock++
	return block[:n], err
}

func (p *plain) write(ctx context.Context, address uint64, data []byte, progress func(int)) error {
	if address != p.origin || len(data) == 0 {
		return fmt.Errorf("a plain DFU device takes only a whole firmware from 0x%08X", p.origin)
	}
	if err := p.prepare(ctx, dfuspec.Idle); err != nil {
		return err
	}
	var number uint16 // wraps, as the specification says
	for block := range slices.Chunk(data, p.blockSize()) {
		if err := p.download(ctx, number, block, blockLimit); err != nil {
			return err
		}
		number++
		progress(len(block))
	}
	return p.manifest(ctx, number)
}

// manifest ends the download. A device that is not manifestation tolerant may
// vanish from here on; one that claims to be, only once it has said that it is at work.
func (p *plain) manifest(ctx context.Context, number uint16) error {
	var answer report
	err := p.send(dfuspec.Download, number, nil)
	if err == nil {
		answer, err = p.await(ctx, manifestLimit)
	} else if err = p.explain(err); errors.Is(err, usb.ErrStall) {
		return err // a refusal without a reason
	}
	mayVanish := !p.function.Has(dfuspec.ManifestationTolerant) || answer.state == dfuspec.Manifest
	switch {
	case err == nil && answer.state == dfuspec.Idle:
	case err == nil && answer.state == dfuspec.ManifestWaitReset, vanished(err) && mayVanish:
		p.left = true
	case err == nil:
		return fmt.Errorf("the device is in %v, so it has not accepted the firmware", answer.state)
	default:
		return err
	}
	return nil
}

func (p *plain) start(ctx context.Context, _ uint64) error {
	if !p.left {
		if err := p.prepare(ctx, dfuspec.Idle); err != nil && !vanished(err) {
			return err
		}
	}
	p.left = true
	return p.forceOut(ctx)
}
