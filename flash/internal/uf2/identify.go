package uf2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	if err := ctx.Err(); err != nil {
		return flash.Chip{}, err
	}
	about, err := readInfo(d.drives, d.folder)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return flash.Chip{}, d.failure(err)
	case err != nil:
		return flash.Chip{}, problem.Failed("no-port", "%s is no UF2 drive: %w", d.folder, err).WithHint("%s; 'fwpkg devices' lists the drives", enterBootloader)
	}
	chip := flash.Chip{Name: cmp.Or(about.model, about.boardID, d.board.Name), Protocol: boards.UF2, Bootloader: about.banner}
	var memory flash.Memory
	if d.pico = picospec.Find(func(c *picospec.Chip) bool { return strings.HasPrefix(about.boardID, c.Drive) }); d.pico != nil {
		chip.Name, chip.ID, chip.Families = d.pico.Board, d.pico.ID, d.pico.Families
		d.family, memory = d.pico.Families[0], d.picoMemory()
	} else if memory, err = d.describeOther(&chip, about); err != nil {
		return flash.Chip{}, err
	}
	memory.Erase, memory.WritesAtOnce, memory.Unreadable, memory.WriteSize = flash.EraseByWrite, true, true, uf2block.Page
	chip.Memories = []flash.Memory{memory}
	return chip, nil
}

// usualFlash is what a Pico has, and few boards have less.
const usualFlash = 2 << 20

func (d *device) picoMemory() flash.Memory {
	fitted, stated := *d.board, uint64(d.board.Flash.Size)
	fitted.Flash = picospec.Flash(cmp.Or(stated, picospec.FlashReach))
	memory := flash.MainMemory(&fitted)
	memory.SizeUnknown = stated == 0
	boots := d.pico.Screen(nil)
	memory.Screen = func(image *hex.Image, erased region.Set) ([]string, error) {
		warnings, err := boots(image, erased)
		if size := erased.Bounds().End - memory.Start; stated == 0 && size > usualFlash {
			warnings = append(warnings, fmt.Sprintf("the image needs %s of flash, and overwrites its own start if there is less; "+
				"the drive does not tell, so name the board or use --port usb", region.FormatSize(size)))
		}
		return warnings, err
	}
	return memory
}

// describeOther asks CURRENT.UF2. A bootloader ignores, without a word, each block
// of another family or outside its flash, so neither may be guessed.
func (d *device) describeOther(chip *flash.Chip, about info) (flash.Memory, error) {
	if expected := picospec.ByID(uint64(d.board.ChipID)); expected != nil {
		return flash.Memory{}, problem.Refused("wrong-chip", "wrong chip: board %s has an %s, but the drive at %s is that of %q", d.board.Name, expected, d.folder, chip.Name).
			WithHint("nothing was written; check the port, and the board that the firmware is built for")
	}
	block, _ := d.drives.ReadHead(d.folder, currentName, uf2block.Size) // a file that cannot be read tells nothing either
	family, shown, ok := parseCurrent(block)
	if !ok {
		return flash.Memory{}, problem.Failed("unknown-drive", "the drive at %s (%q) has no usable %s, so its family and its flash are unknown", d.folder, chip.Name, currentName).
			WithHint("make a file with 'fwpkg compose -o app.uf2 --family NAME', and copy that to the drive")
	}
	d.family = family
	nordic := about.nordicFamilies()
	if len(nordic) == 1 {
		d.family = nordic[0] // as Adafruit's own tools send
	}
	if family != 0 {
		chip.Families = slices.Compact(append(nordic, family))
	}
	if d.board.Flash.Size == 0 {
		// Nothing tells how much is erased at once, so the memory is one sector unless the chip is known.
		fitted := boards.Board{Bootloader: d.board.Bootloader, Flash: boards.Memory{Start: boards.Number(shown.Start), Size: boards.Number(shown.Len())}}
		if len(nordic) > 0 && shown.Align(nordicPage) == shown {
			fitted.Flash.Sectors = []boards.SectorRun{{Size: nordicPage}}
		}
		return flash.MainMemory(&fitted), nil
	}
	memory := flash.MainMemory(d.board)
	for _, hidden := range region.NewSet(memory.Range).Subtract(region.NewSet(shown)) {
		memory.Reserved = append(memory.Reserved, region.Region{Name: "flash that the bootloader keeps to itself", Range: hidden})
	}
	return memory, nil
}

// nordicPage is what an nRF52 erases at once.
const nordicPage = 4 << 10
