package flash

import (
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// checkIdentity refuses a chip that is not the board's.
func checkIdentity(chip Chip, board *boards.Board) error {
	if len(chip.Memories) == 0 {
		return problem.Failed("device-error", "%s reports no memory", chip.Name)
	}
	if board == nil || board.ChipID == 0 || chip.ID == 0 || chip.ID == uint64(board.ChipID) {
		return nil
	}
	found := fmt.Sprintf("0x%X", chip.ID)
	if known := boards.ByChipID(chip.ID); known != nil {
		found += " (" + known.Name + ")"
	}
	return problem.Refused("wrong-chip", "wrong chip: board %s has the ID 0x%X, but the chip on the port has %s", board.Name, uint64(board.ChipID), found).
		WithHint("nothing was erased; check the port, and the board that the firmware is built for")
}

func readProtected(chip Chip) error {
	return problem.Refused("read-protected", "the %s is read-protected", chip.Name).
		WithHint("'fwpkg flash --unlock' removes the protection, which erases the whole chip")
}

// checkRequest refuses what is wrong with a request, whichever memories it lands in.
func checkRequest(chip Chip, request Request) error {
	var problems []error
	var size uint64
	seen := map[region.Memory]bool{}
	for _, content := range request.Contents {
		if content.Image == nil {
			continue
		}
		if seen[content.Space] {
			return problem.BadInput("bad-request", "there are two images for the %s", content.Space).WithHint("merge them first")
		}
		data := content.Image.Ranges()
		seen[content.Space], size = true, size+data.Len()
		if owned := data.Intersect(content.Preserve); len(owned) > 0 {
			problems = append(problems, problem.Refused("data-in-preserved", "the image has data at %s, which is preserved for the device", owned.Bounds()).
				WithHint("move the data, or take \"preserve\" off the region"))
		}
		problems = append(problems, checkFit(chip, content.Space, data))
	}
	if size == 0 {
		return problem.BadInput("nothing-to-flash", "there is no data to flash")
	}
	if chip.Protected && !request.Unlock {
		problems = append(problems, readProtected(chip))
	}
	return errors.Join(problems...)
}

// checkFit refuses data for which the chip has no memory.
func checkFit(chip Chip, space region.Memory, data region.Set) error {
	outside, memories := chip.outside(space, data), chip.memoriesIn(space)
	switch {
	case len(outside) == 0:
		return nil
	case len(memories) == 0:
		return problem.Refused("no-such-memory", "the image has %s for the %s, but the bootloader of the %s reaches none",
			region.FormatSize(data.Len()), space, chip.Name).WithHint("leave that data out, or write it with a hardware programmer")
	case memories[0].Unwritable != "":
		return nil // its step gives the better reason
	}
	main := memories[0]
	if outside[0].Start == main.End && data.Overlaps(main.Range) {
		return problem.Refused("image-too-large", "the image is too large: it ends at 0x%08X, %s past the %s of %s in the %s (%s)",
			outside[0].End, region.FormatSize(outside[0].Len()), region.FormatSize(main.Len()), main.Name, chip.Name, main.Range).
			WithHint("nothing was erased; check the board and the size in the linker script")
	}
	if main.Erase == EraseAllByWrite && !data.Overlaps(main.Range) {
		return wrongStart(data[0].Start, main)
	}
	return problem.Refused("outside-memory", "the image has data at %s, outside the %s of the %s (%s)", outside[0], main.Name, chip.Name, main.Range).
		WithHint("check the board and the linker script; a raw binary is placed with FILE@0x%08X, and an \"ignore\" region leaves data out", main.firstWord().Start)
}

// outside returns the addresses of set that none of the chip's memories has.
func (c Chip) outside(space region.Memory, set region.Set) region.Set {
	for _, memory := range c.memoriesIn(space) {
		set = set.Subtract(region.NewSet(memory.Range))
	}
	return set
}
