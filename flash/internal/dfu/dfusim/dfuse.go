package dfusim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/stm32/stm32sim"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// What an STM32L4 announces for an erase, and what it takes.
	announcedErase = 5 * time.Millisecond
	stalledErase   = 15 * time.Millisecond

	// Arduino's H7 loader always programs its whole buffer.
	stretchedTransfer = 4096
	staleByte         = 0x5A

	gigaDevice = 0x28E9
	f76x       = 0x451
	// The option bytes of an STM32F7, and the byte of them that holds nDBANK.
	f7Options    = 0x1FFF0000
	f7BankOption = f7Options + 9
	f7SingleBank = 1 << 5
)

// dfuSe is ST's ROM bootloader over USB (AN3156), or someone's own with the same
// protocol if the board has a bootloader in its flash.
type dfuSe struct {
	*dfuMachine
	// memories are those behind the alternate settings.
	memories []*simchip.Cells
	// pages are what an erase really clears, whatever the layout says.
	pages   []boards.Sector
	pointer uint64
}

func newDfuSe(m *dfuMachine) *dfuSe {
	chip := m.bus.Chip
	d := &dfuSe{dfuMachine: m, memories: []*simchip.Cells{chip.Flash}, pages: chip.Flash.Sectors, pointer: chip.Flash.Start}
	m.functional.Version, m.functional.TransferSize = dfuspec.VersionDfuSe, 2048
	m.functional.Attributes |= dfuspec.WillDetach
	m.id, m.name, m.serial = boards.USBID{Vendor: 0x0483, Product: 0xDF11}, "STM32  BOOTLOADER", stSerial(chip.UniqueID())
	if ids := chip.Board.USB; len(ids) > 0 && ids[0].Vendor == gigaDevice {
		m.id, m.name, m.serial = ids[0], "GD32 DFU Bootloader", []byte("3CBJ")
	}
	if chip.HasFault(faultDualBank) && chip.Board.ChipID == f76x {
		chip.OptionBytes.Set(f7BankOption, []byte{0xFF &^ f7SingleBank})
		d.pages = f7Banks(chip.Flash.Range)
	}
	d.openOptions(false)
	m.settings = []string{"@Internal Flash  " + d.advertisedFlash()}
	if chip.HasFault(faultStretch) {
		m.functional.TransferSize = stretchedTransfer
	}
	if !chip.Board.Bootloader.Range().Empty() || chip.HasFault(faultHalfPages) || chip.HasFault(faultStretch) {
		return d
	}
	if chip.Board.STM32.OptionsUnlisted {
		m.settings, d.memories = slices.Repeat(m.settings, 3), slices.Repeat(d.memories, 3)
		return d
	}
	// Every other ROM lists option bytes, even where the board does not say where they are.
	options := "@Option Bytes  /0x1FFF7800/01*016 a"
	if !chip.OptionBytes.Empty() {
		options = fmt.Sprintf("@Option Bytes  /0x%08X/01*%03d e", chip.OptionBytes.Start, chip.OptionBytes.Len())
	}
	m.settings, d.memories = append(m.settings, options), append(d.memories, chip.OptionBytes)
	if !chip.OTP.Empty() {
		m.settings = append(m.settings, fmt.Sprintf("@OTP Memory /0x%08X/01*%03d e", chip.OTP.Start, chip.OTP.Len()))
		d.memories = append(d.memories, chip.OTP)
	}
	return d
}

// stSerial folds the unique ID into 48 bits, as the ROM does.
func stSerial(uniqueID string) []byte {
	id := make([]byte, simchip.UniqueIDSize)
	_, _ = hex.Decode(id, []byte(uniqueID)) // an ID that was edited badly ends in zeros
	word := binary.LittleEndian.Uint32
	return utf16Bytes(fmt.Sprintf("%08X%04X", word(id)+word(id[8:]), word(id[4:])>>16))
}

func f7Banks(flash region.Range) []boards.Sector {
	bank := boards.Memory{Size: boards.Number(flash.Len() / 2), Sectors: []boards.SectorRun{
		{Count: 4, Size: 16 << 10}, {Count: 1, Size: 64 << 10}, {Size: 128 << 10},
	}}
	first, second := bank, bank
	first.Start, second.Start = boards.Number(flash.Start), boards.Number(flash.Start)+bank.Size
	return slices.Concat(first.Layout(), second.Layout())
}

// advertisedFlash gives "/0x08000000/04*016Kg,…", true or not.
func (d *dfuSe) advertisedFlash() string {
	chip, runs := d.bus.Chip, []string(nil)
	locked := func(s boards.Sector) bool { return s.Overlaps(chip.Board.Bootloader.Range()) }
	for rest := chip.Flash.Sectors; len(rest) > 0; {
		count := 1
		for count < len(rest) && rest[count].Len() == rest[0].Len() && locked(rest[count]) == locked(rest[0]) {
			count++
		}
		claimed, size, access := count, rest[0].Len(), 'g'
		if chip.HasFault(faultHalfPages) {
			claimed, size = 2*count, size/2
		}
		if locked(rest[0]) {
			access = 'a'
		}
		unit := ' '
		if size%1024 == 0 {
			size, unit = size/1024, 'K'
		}
		runs, rest = append(runs, fmt.Sprintf("%02d*%03d%c%c", claimed, size, unit, access)), rest[count:]
	}
	switch {
	case chip.HasFault(faultDoublePages):
		runs = []string{"512*002Kg"}
	case chip.Board.ChipID == f76x:
		runs = []string{"04*032Kg,01*128Kg,07*256Kg"}
	}
	return fmt.Sprintf("/0x%08X/%s", chip.Flash.Start, strings.Join(runs, ","))
}

// locate returns the memory that holds r, which should be that of the alternate setting.
func (d *dfuSe) locate(r region.Range) *simchip.Cells {
	memory := d.bus.CellsAt(region.Flash, r)
	if memory != nil && memory != d.memories[d.alternate] {
		d.bus.Violation("used %v with alternate setting %d", r, d.alternate)
	}
	return memory
}

func (d *dfuSe) span(block uint16, length int) region.Range {
	stride := d.functional.TransferSize
	if d.bus.HasFault(faultLengthStride) {
		stride = length
	}
	return region.Span(d.pointer+uint64(block-dfuspec.FirstDataBlock)*uint64(stride), uint64(length))
}

func (d *dfuSe) download(block uint16, data []byte) (dfuJob, error) {
	var work dfuJob
	switch command := data[0]; {
	case block >= dfuspec.FirstDataBlock && len(data) >= 2:
		work = func() (dfuspec.Status, time.Duration) { return d.write(d.span(block, len(data)), data) }
	case block == dfuspec.CommandBlock && command == dfuspec.CommandUnprotect && len(data) == 1:
		return d.unprotect, nil
	case block == dfuspec.CommandBlock && command == dfuspec.CommandSetAddress && len(data) == 5:
		d.pointer = uint64(binary.LittleEndian.Uint32(data[1:]))
		return d.checkPointer, nil
	case block == dfuspec.CommandBlock && command == dfuspec.CommandErase && len(data) == 5:
		d.pointer = uint64(binary.LittleEndian.Uint32(data[1:])) // as in ST's device library
		work = d.erase
	default:
		// That includes a mass erase, which some GD32 acknowledge without doing it.
		return nil, d.forbid("sent %d bytes starting with %#02x to block %d", len(data), data[0], block)
	}
	if d.bus.Protected() {
		work = func() (dfuspec.Status, time.Duration) { return dfuspec.Vendor, 0 }
	}
	return work, nil
}

func (d *dfuSe) showsUniqueID() bool {
	part := d.bus.Board.STM32
	return slices.Contains(part.UniqueID, boards.Number(d.pointer)) && !part.InfoHidden && !d.bus.HasFault(simchip.FaultNoInfo)
}

func (d *dfuSe) checkPointer() (dfuspec.Status, time.Duration) {
	if d.bus.CellsAt(region.Flash, region.Span(d.pointer, 1)) == nil && !d.showsUniqueID() {
		return dfuspec.BadTarget, 0
	}
	return dfuspec.OK, 0
}

func (d *dfuSe) erase() (dfuspec.Status, time.Duration) {
	chip := d.bus.Chip
	at := slices.IndexFunc(d.pages, func(page boards.Sector) bool { return page.Contains(d.pointer) })
	if at < 0 || d.locate(d.pages[at].Range) == nil {
		return dfuspec.BadTarget, 0
	}
	page := d.pages[at].Range
	if page.Overlaps(chip.Board.Bootloader.Range()) {
		chip.Violation("erased the bootloader at %v", page)
	}
	chip.Flash.Erase(page)
	d.stuck = chip.HasFault(faultStuckBusy) && page.Start-chip.Flash.Start >= uint64(chip.FaultNumber(faultStuckBusy))
	if chip.HasFault(faultShortPoll) {
		d.announced = announcedErase
		return dfuspec.OK, stalledErase
	}
	return dfuspec.OK, stm32sim.EraseTime(page.Len())
}

func (d *dfuSe) write(r region.Range, data []byte) (dfuspec.Status, time.Duration) {
	memory := d.locate(r)
	switch {
	case memory == nil, memory == d.bus.OptionBytes && r != memory.Range:
		return dfuspec.BadTarget, 0
	case !d.bus.BeginWrite():
		return dfuspec.OK, 0
	case memory == d.bus.OptionBytes:
		d.followLevel(data)
		memory.Set(r.Start, data)
		d.bus.Leave(0, true) // the chip resets to load its new options
		return dfuspec.OK, 0
	}
	if word := max(uint64(memory.Geometry.WriteSize), 1); r.Align(word) != r {
		d.bus.Violation("wrote %v, which is not whole words of %d", r, word)
	}
	if size := uint64(d.functional.TransferSize); d.bus.HasFault(faultStretch) && r.Len() < size {
		// The rest comes from whatever is in the loader's buffer.
		stretched := region.Span(r.Start, size).Intersect(memory.Range)
		data = slices.Concat(data, bytes.Repeat([]byte{staleByte}, int(stretched.Len()-r.Len())))
	}
	stm32sim.Program(d.bus.Chip, memory, r.Start, data)
	return dfuspec.OK, time.Duration(len(data)) * stm32sim.ProgramByte
}

func (d *dfuSe) unprotect() (dfuspec.Status, time.Duration) {
	var took time.Duration
	for i, page := range d.pages {
		d.bus.Flash.Erase(page.Range)
		if i == 0 || page.Len() > stm32sim.LargestPage {
			took += stm32sim.EraseTime(page.Len())
		}
	}
	d.bus.SetProtected(false)
	d.openOptions(true)
	d.bus.Leave(took, true)
	return dfuspec.OK, took
}

func (d *dfuSe) upload(block uint16, length int) ([]byte, error) {
	if block < dfuspec.FirstDataBlock || length < 2 {
		return nil, d.forbid("asked for %d bytes of block %d", length, block)
	}
	r := d.span(block, length)
	if memory := d.locate(r); memory != nil {
		return stm32sim.Read(d.bus.Chip, memory, r), nil
	}
	if d.showsUniqueID() {
		return stm32sim.Info(d.bus.Chip, r), nil
	}
	return nil, d.refuse(dfuspec.BadTarget)
}

func (d *dfuSe) conclude() dfuJob {
	return func() (dfuspec.Status, time.Duration) {
		if !d.bus.Flash.Contains(d.pointer) {
			d.bus.Violation("jumped to 0x%08X, outside the flash", d.pointer)
		}
		d.bus.Leave(0, false)
		return dfuspec.OK, 0
	}
}
