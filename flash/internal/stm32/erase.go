package stm32

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// eraseBatch bounds one erase command, so that progress moves and Ctrl-C is prompt.
const eraseBatch = 32 << 10

func (d *device) Erase(ctx context.Context, _ region.Memory, sectors []flash.Sector, progress func(int)) error {
	quirks := d.part.STM32
	if d.isWholeDie(sectors) {
		err := d.retry(ctx, func() error { return d.eraseAll(ctx) })
		if err == nil {
			progress(int(d.part.Flash.Size))
			return nil
		}
		if !errors.Is(err, errNACK) { // a ROM that refuses is asked page by page
			return failure(err, "erasing the chip")
		}
	}
	for len(sectors) > 0 {
		count, size := 1, sectors[0].Len()
		for count < min(len(sectors), quirks.MaxErasePages, mostErasePages) && size+sectors[count].Len() <= eraseBatch {
			count, size = count+1, size+sectors[count].Len()
		}
		batch := sectors[:count]
		if err := d.retry(ctx, func() error { return d.erasePages(ctx, batch, size) }); err != nil {
			return failure(err, "erasing 0x%08X", batch[0].Start)
		}
		if batch[count-1].Start >= uint64(quirks.EarlyEraseFrom) {
			if err := d.port.Sleep(ctx, time.Duration(quirks.EraseSettleMS)*time.Millisecond); err != nil {
				return err
			}
		}
		sectors = sectors[count:]
		progress(int(size))
	}
	return nil
}

// isWholeDie reports whether a mass erase, which is much quicker, would do the
// same. A smaller part may have more flash than it admits to, and its owner data there.
func (d *device) isWholeDie(sectors []flash.Sector) bool {
	var size uint64
	for _, sector := range sectors {
		size += sector.Len()
	}
	if quirks := d.part.STM32; quirks.NoMassErase || quirks.EarlyEraseFrom != 0 || size != uint64(d.part.Flash.Size) {
		return false
	}
	die := boards.ByChipID(uint64(d.part.ChipID))
	return die != nil && die.Flash.Range() == d.part.Flash.Range()
}

func (d *device) eraseAll(ctx context.Context) error {
	code, everything := byte(commandExtendedErase), []byte{0xFF, 0xFF, 0x00}
	if !slices.Contains(d.commands, code) {
		code, everything = commandErase, []byte{0xFF, 0x00}
	}
	if err := d.command(ctx, code); err != nil {
		return err
	}
	if err := d.send(ctx, everything...); err != nil {
		return err
	}
	return d.awaitACK(ctx, min(eraseTimeout(1, uint64(d.part.Flash.Size)), massEraseTimeout))
}

func (d *device) erasePages(ctx context.Context, pages []flash.Sector, size uint64) error {
	code, add := byte(commandExtendedErase), binary.BigEndian.AppendUint16
	if !slices.Contains(d.commands, code) {
		code, add = commandErase, func(list []byte, number uint16) []byte { return append(list, byte(number)) }
		if last := pages[len(pages)-1].Number; last > 0xFF {
			return fmt.Errorf("this bootloader's erase command cannot name page %d", last)
		}
	}
	list := add(nil, uint16(len(pages)-1))
	for _, page := range pages {
		list = add(list, uint16(page.Number))
	}
	if err := d.command(ctx, code); err != nil {
		return err
	}
	return d.field(ctx, list, eraseTimeout(len(pages), size))
}

func (d *device) Unlock(ctx context.Context) error {
	err := d.retry(ctx, func() error { return d.command(ctx, commandReadUnprotect) })
	if err == nil {
		// A ROM may reset before its second ACK is out. Identify shows what came of it.
		if err = d.awaitACK(ctx, massEraseTimeout); errors.Is(err, errSilence) {
			err = nil
		}
	}
	if err != nil {
		return failure(err, "removing read protection")
	}
	d.active = false
	return d.awaitRestart(ctx)
}
