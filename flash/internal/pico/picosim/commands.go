package picosim

import (
	"cmp"
	"context"
	"encoding/hex"
	"math/bits"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/region"
)

// A W25Q16's typical times, on the ROM's 8 MHz SPI bus.
const (
	eraseTime   = 45 * time.Millisecond
	programTime = 660 * time.Microsecond
	readTime    = 260 * time.Microsecond
)

const romVersion = 3

var argumentSizes = map[picospec.Opcode]int{
	picospec.Exclusive: 1, picospec.Reboot: 12, picospec.Erase: 8, picospec.Read: 8, picospec.Write: 8,
	picospec.ExitXIP: 0, picospec.Reboot2: 16, picospec.Info: 16,
}

func (r *rom) has(opcode picospec.Opcode) bool {
	switch opcode {
	case picospec.Reboot:
		return r.chip == picospec.RP2040
	case picospec.Reboot2, picospec.Info:
		return r.chip == picospec.RP2350
	}
	_, known := argumentSizes[opcode]
	return known
}

func (r *rom) run(data []byte) ([]byte, picospec.Status) {
	opcode, arguments := r.command.Opcode, r.command.Arguments
	span := region.Span(uint64(picospec.Word(arguments, 0)), uint64(picospec.Word(arguments, 1)))
	switch {
	case !r.has(opcode):
		return nil, picospec.UnknownCommand
	case len(arguments) != argumentSizes[opcode]:
		return nil, picospec.BadArguments
	case (opcode == picospec.Read || opcode == picospec.Write) && span.Len() != uint64(len(data)):
		return nil, picospec.BadLength
	case r.rebooting:
		return nil, picospec.Rebooting
	}
	switch opcode {
	case picospec.ExitXIP:
		r.reachesFlash = true
	case picospec.Reboot:
		r.reboot(time.Duration(picospec.Word(arguments, 2)) * time.Millisecond / 2) // its watchdog counts double
	case picospec.Reboot2:
		r.reboot(time.Duration(picospec.Word(arguments, 1)) * time.Millisecond)
	case picospec.Info:
		answer := make([]byte, len(data))
		copy(answer, r.info(picospec.Word(arguments, 1)))
		return answer, picospec.OK
	case picospec.Read:
		return r.read(span)
	case picospec.Erase:
		return nil, r.change(span, picospec.SectorSize, eraseTime, func(cells region.Range, _ uint64) { r.Flash.Erase(cells) })
	case picospec.Write:
		return nil, r.write(span, data)
	}
	return nil, picospec.OK
}

func (r *rom) info(part uint32) []byte {
	if part == picospec.FlashInfo {
		return picospec.Words(2, part, uint32(bits.Len64(r.reach()/picospec.SectorSize/2))<<8)
	}
	id, _ := hex.DecodeString(r.UniqueID()[:16])
	slices.Reverse(id)
	return append(picospec.Words(4, picospec.ChipInfo, 0), id...)
}

func (r *rom) reach() uint64 { return cmp.Or(uint64(r.FaultNumber(faultOTPSize)), picospec.FlashReach) }

// reboot comes back to the ROM unless the flash holds something to boot.
func (r *rom) reboot(delay time.Duration) {
	if r.rebooting = true; !r.HasFault(faultStays) {
		r.Leave(delay, r.chip.Obstacle(r.Flash.Read(picospec.Head.Intersect(r.Flash.Range))) != "")
	}
}

func (r *rom) read(span region.Range) ([]byte, picospec.Status) {
	if span == region.Span(picospec.MagicAddress, 4) {
		return picospec.Words(uint32(r.chip.ID) | romVersion<<24), picospec.OK
	}
	data := make([]byte, span.Len())
	return data, r.visit(span, picospec.PageSize, readTime, func(cells region.Range, offset uint64) { copy(data[offset:], r.Flash.Read(cells)) })
}

func (r *rom) write(span region.Range, data []byte) picospec.Status {
	if !r.BeginWrite() {
		return picospec.OK
	}
	status := r.change(span, picospec.PageSize, programTime, func(cells region.Range, offset uint64) {
		page := make([]byte, picospec.PageSize) // a short page is filled with zeros
		copy(page, data[offset:])
		r.Flash.Program(cells.Start, page)
	})
	if r.FaultAt(faultBusReset, r.Writes) {
		r.reachesFlash = false
	}
	return status
}

func (r *rom) size() uint64 {
	if small := uint64(r.FaultNumber(faultSmall)); small != 0 {
		return min(region.Span(0, small).Align(picospec.SectorSize).End, r.Flash.Len())
	}
	return r.Flash.Len()
}

// change is visit for the commands that alter the flash.
func (r *rom) change(span region.Range, unit uint64, each time.Duration, do func(cells region.Range, offset uint64)) picospec.Status {
	switch end := span.End - picospec.FlashStart; {
	case r.command.Opcode == picospec.Erase && span.Len()%unit != 0:
		return picospec.BadAlignment
	case end > r.size():
		r.Violation("changed %s, which lies past the flash and wraps around", span)
	}
	return r.visit(span, unit, each, do)
}

// visit goes through a span unit by unit, giving the cells that each address reaches.
func (r *rom) visit(span region.Range, unit uint64, each time.Duration, do func(cells region.Range, offset uint64)) picospec.Status {
	switch {
	case !region.Span(picospec.FlashStart, r.reach()).Covers(span):
		return picospec.BadAddress
	case span.Start%unit != 0:
		return picospec.BadAlignment
	case r.HasFault(faultClosed) && span.End-picospec.FlashStart > uint64(r.FaultNumber(faultClosed)):
		return picospec.NotPermitted
	case !r.reachesFlash:
		r.Violation("did not leave XIP before using %s, so the flash was not reached", span)
		return picospec.OK
	}
	var busy time.Duration
	for offset := uint64(0); offset < span.Len(); offset += unit {
		do(region.Span(r.Flash.Start+(span.Start+offset-picospec.FlashStart)%r.size(), unit), offset)
		busy += each
	}
	r.Stats.Busy += busy
	_ = r.WaitUntil(context.Background(), r.HostTime+busy) // without a context to end it, it cannot fail
	return picospec.OK
}
