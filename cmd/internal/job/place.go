package job

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// routeAVR gives an AVR's EEPROM data its meaning, now that the board is known:
// what was linked for it, and a bare .eep file unless the memory was named.
func (j *Job) routeAVR(target *Target, memoryNamed bool) error {
	if !target.Board.IsAVR() {
		return nil
	}
	var routed []part
	for _, p := range target.parts {
		if p.file != nil && !memoryNamed && strings.EqualFold(filepath.Ext(p.Owner), ".eep") {
			p.Memory = region.EEPROM
			j.Notes = append(j.Notes, p.Owner+" goes into the EEPROM")
		}
		shares, err := j.shareOut(p, target.Board)
		if err != nil {
			return err
		}
		routed = append(routed, shares...)
	}
	target.parts = routed
	return nil
}

// shareOut makes a part for each memory of an AVR that p has data for.
func (j *Job) shareOut(p part, board *boards.Board) ([]part, error) {
	contents := avrspace.Sort(hex.SplitAVR(p.Image))
	contents.Exempt(p.Layout.Ignored())
	signature := region.NewSet(avrspace.Signature())
	if unwanted := contents.Unwritable.Ranges().Subtract(signature); contents.HasStrayData() {
		return nil, problem.Refused("outside-memory", "%s has data at %s, far outside the flash of the %s", p.Owner, unwanted.Bounds(), board.Name).
			WithHint("check --board; an AVR's program starts at 0, so a raw binary is placed with FILE@0")
	} else if len(unwanted) > 0 {
		return nil, problem.Refused("outside-memory", "%s sets fuses or lock bits (%s), which no bootloader can write", p.Owner, unwanted).
			WithHint(`mark them "ignore" in a source, or cut them off with 'fwpkg compose --range 0..%#x'`, avrspace.EEPROM().End)
	}
	j.checkSignature(p.Owner, contents.Unwritable, board)
	if p.Memory == region.EEPROM && p.file != nil {
		// The program beside the EEPROM data was not asked for.
		if p.Image = contents.ForEEPROM(p.Image, p.file.Machine); p.Image.Size() == 0 && contents.Flash.Size() > 0 {
			return nil, problem.BadInput("nothing-to-flash", "%s holds a program, and no data for the eeprom", p.Owner).
				WithHint("leave out --memory, or declare the data with EEMEM")
		}
		return []part{p}, nil
	}
	if contents.EEPROM.Size()+contents.Unwritable.Size() == 0 {
		return []part{p}, nil
	}
	eeprom := p
	eeprom.Memory, eeprom.Image, eeprom.Layout = region.EEPROM, contents.EEPROM, trace.Layout{}
	p.Image = contents.ForFlash(p.Image)
	switch {
	case eeprom.Image.Size() == 0:
		return []part{p}, nil
	case p.Memory == region.EEPROM:
		return []part{eeprom}, nil
	default:
		return []part{eeprom, p}, nil
	}
}

// checkSignature holds the signature that a program was linked with against the board's.
func (j *Job) checkSignature(owner string, linked *hex.Image, board *boards.Board) {
	const size = 3
	place := region.Span(avrspace.Signature().Start, size)
	if board.ChipID == 0 || !linked.Ranges().Covers(place) {
		return
	}
	if id := binary.LittleEndian.Uint32(append(linked.Read(place, 0), 0)); uint64(id) != uint64(board.ChipID) {
		j.Warnings = append(j.Warnings, fmt.Sprintf("%s is built for the chip with the signature 0x%06X, and that of the %s is 0x%06X", owner, id, board.Name, uint64(board.ChipID)))
	}
}

// place settles what a bare file leaves to the device: whether it is meant for
// this one, and where a file without addresses goes.
func (c *chip) place(p part) (part, error) {
	if p.file == nil {
		return p, nil
	}
	if wanted := p.file.USB; wanted != nil && !suffixFits(*wanted, c.Chip) {
		return p, problem.Refused("wrong-chip", "%s is made for the USB device %04x:%04x, and this is %s", p.Owner, wanted.Vendor, wanted.Product, c.Chip.USB).
			WithHint("check the file and the board; 'fwpkg compose --usb' marks the file for another device")
	}
	if family := p.file.Family; family != 0 && len(c.Chip.Families) > 0 && !slices.Contains(c.Chip.Families, family) {
		return p, problem.Refused("wrong-chip", "%s is made for the UF2 family 0x%08X, which the %s does not take", p.Owner, family, c.Chip.Name).
			WithHint("nothing was erased; check the file and the board")
	}
	if !p.file.Unplaced {
		return p, nil
	}
	address, err := p.evidentAddress(c.Chip, c.target.Board)
	if err != nil {
		return p, err
	}
	if address != 0 {
		c.Chip.Notes = append(slices.Clip(c.Chip.Notes), fmt.Sprintf("%s goes at 0x%08X", p.Owner, address))
	}
	p.Image = p.Image.Clone()
	return p, p.Image.Shift(int64(address))
}

// suffixFits passes a chip that is not on USB. A suffix may name the bootloader
// or the program that was running before it.
func suffixFits(wanted hex.USBID, chip flash.Chip) bool {
	// FFFF is the standard's wildcard, and 0000 what ST's tool leaves unset.
	fits := func(wanted, found uint16) bool { return wanted == 0xFFFF || wanted == 0 || wanted == found }
	return chip.USB == boards.USBID{} || slices.ContainsFunc([]boards.USBID{chip.USB, chip.ProgramUSB}, func(id boards.USBID) bool {
		return fits(wanted.Vendor, id.Vendor) && fits(wanted.Product, id.Product)
	})
}
