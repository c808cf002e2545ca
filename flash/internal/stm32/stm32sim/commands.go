package stm32sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

// Typical data-sheet times, rounded to stand for every family.
const (
	ProgramByte      = 16 * time.Microsecond
	stm32EraseRow    = 4 * time.Millisecond  // the small pages of L0 and L1
	stm32ErasePage   = 22 * time.Millisecond // also all such pages at once
	stm32EraseSector = 200 * time.Millisecond
	stm32EraseKiB    = 14 * time.Millisecond // on top, for each KiB of a sector
	largestRow       = 256
	LargestPage      = 8 << 10
)

// EraseTime is how long a page or sector of that size takes to erase.
func EraseTime(size uint64) time.Duration {
	switch {
	case size <= largestRow:
		return stm32EraseRow
	case size <= LargestPage:
		return stm32ErasePage
	default:
		return stm32EraseSector + time.Duration(size>>10)*stm32EraseKiB
	}
}

func (r *stm32ROM) command(field []byte) {
	r.Stats.Commands++
	version, eraseCode := byte(0x31), byte(0x44)
	if r.Board.STM32.LegacyErase {
		version, eraseCode = 0x22, 0x43
	}
	offered := []byte{0x00, 0x01, 0x02, 0x11, 0x21, 0x31, eraseCode, 0x73, 0x82, 0x92}
	allowed := offered
	if r.Protected() {
		allowed = []byte{0x00, 0x01, 0x02, 0x92}
	}
	if !r.answer(field[0] == ^field[1] && slices.Contains(allowed, field[0])) {
		return
	}
	switch field[0] {
	case 0x00:
		r.Send(slices.Concat([]byte{byte(len(offered)), version}, offered, []byte{stm32ACK})...)
	case 0x01:
		r.Send(version, 0, 0, stm32ACK)
	case 0x02:
		r.Send(1, byte(r.Board.ChipID>>8), byte(r.Board.ChipID), stm32ACK)
	case 0x11:
		r.expect(5, r.readFrom)
	case 0x21:
		r.expect(5, r.jump)
	case 0x31:
		r.expect(5, r.writeAt)
	case 0x43:
		r.expect(1, r.erasePages)
	case 0x44:
		r.expect(2, r.erasePages)
	default:
		r.changeProtection(field[0])
	}
}

func (r *stm32ROM) changeProtection(code byte) {
	switch code {
	case 0x73:
		r.ClearFault(simchip.FaultWriteProtected)
	case 0x82:
		r.SetProtected(true)
	case 0x92:
		r.massErase()
		r.SetProtected(false)
	}
	r.Send(stm32ACK)
	r.boot(true)
}

func addressOf(field []byte) (address uint64, intact bool) {
	return uint64(binary.BigEndian.Uint32(field)), simchip.XOR(field) == 0
}

func (r *stm32ROM) readFrom(field []byte) {
	address, intact := addressOf(field)
	if option := uint64(r.Board.STM32.BankOption.Address); address == option && r.HasFault(faultHiddenBanks) {
		r.answer(false)
		return
	}
	// Both hold for an F4's info block, which starts in the OTP area.
	inMemory, inInfo := r.CellsAt(region.Flash, region.Span(address, 1)) != nil, r.showsInfoAt(address)
	if !r.answer(intact && (inMemory || inInfo)) {
		return
	}
	r.expect(2, func(field []byte) {
		span := region.Span(address, uint64(field[0])+1)
		memory, block := r.CellsAt(region.Flash, span), r.Board.STM32.InfoBlock.Range()
		permitted := memory != nil || inInfo && (block.Empty() || block == span)
		if !r.answer(field[0] == ^field[1] && permitted && span.Len() <= uint64(r.Board.STM32.MaxTransfer)) {
			return
		}
		if memory == nil {
			r.Send(Info(r.Chip, span)...)
			return
		}
		data := Read(r.Chip, memory, span)
		if r.reads++; r.FaultAt(simchip.FaultReadGlitch, r.reads) {
			data[0] ^= 1
		}
		r.Send(data...)
	})
}

func (r *stm32ROM) showsInfoAt(address uint64) bool {
	part := r.Board.STM32
	switch {
	case address != 0 && address == uint64(part.BankOption.Address):
		return true
	case part.InfoHidden || r.HasFault(simchip.FaultNoInfo):
		return false
	case part.InfoBlock.Size != 0:
		return address == uint64(part.InfoBlock.Start)
	default:
		return address == uint64(part.SizeRegister) || slices.Contains(part.UniqueID, boards.Number(address))
	}
}

func (r *stm32ROM) jump(field []byte) {
	address, intact := addressOf(field)
	if r.answer(intact && r.Flash.Contains(address)) {
		r.handler = nil
	}
}

func (r *stm32ROM) writeAt(field []byte) {
	address, intact := addressOf(field)
	if !r.answer(intact && r.CellsAt(region.Flash, region.Span(address, 1)) != nil) {
		return
	}
	r.expect(1, func(length []byte) {
		r.expect(int(length[0])+2, func(rest []byte) {
			data := rest[:len(rest)-1]
			memory := r.CellsAt(region.Flash, region.Span(address, uint64(len(data))))
			if simchip.XOR(rest) != length[0] || memory == nil || len(data) > r.Board.STM32.MaxTransfer {
				r.Send(stm32NACK)
			} else if r.BeginWrite() {
				r.write(memory, address, data)
			}
		})
	})
}

func (r *stm32ROM) write(memory *simchip.Cells, address uint64, data []byte) {
	word := max(int(memory.Geometry.WriteSize), 1)
	if address%uint64(word) != 0 || len(data)%word != 0 {
		r.Violation("wrote %d bytes at 0x%08X, which are not whole words of %d", len(data), address, word)
		r.discarding = true
	}
	accepted := true
	switch {
	case r.FaultAt(faultNACK, r.Writes):
		data, accepted = nil, false
	case r.FaultAt(faultTornWrite, r.Writes):
		data, accepted = data[:len(data)/2/word*word], false
	}
	r.Busy(time.Duration(len(data)) * ProgramByte)
	switch {
	case r.discarding:
	case memory == r.OptionBytes && accepted:
		memory.Set(address, data)
		defer r.boot(true) // the chip resets to load its new options
	default:
		Program(r.Chip, memory, address, data)
	}
	if !r.FaultAt(simchip.FaultLostACK, r.Writes) {
		r.answer(accepted)
	}
}

// erasePages serves both erase commands, which differ in the width of their numbers.
func (r *stm32ROM) erasePages(count []byte) {
	width := len(count)
	number := func(field []byte) int {
		if width == 1 {
			return int(field[0])
		}
		return int(binary.BigEndian.Uint16(field))
	}
	if width == 1 && count[0] == 0xFF || number(count) >= 0xFFF0 {
		r.expect(1, func(check []byte) {
			accepted := check[0] == 0 && count[width-1] == 0xFF && !r.Board.STM32.NoMassErase
			if accepted {
				r.massErase()
			}
			r.answer(accepted)
		})
		return
	}
	r.expect((number(count)+1)*width+1, func(list []byte) {
		var pages []region.Range
		for field := range slices.Chunk(list[:len(list)-1], width) {
			index, found := slices.BinarySearchFunc(r.Flash.Sectors, number(field), func(s boards.Sector, n int) int { return s.Number - n })
			if !found || simchip.XOR(list) != simchip.XOR(count) {
				r.Send(stm32NACK)
				return
			}
			pages = append(pages, r.Flash.Sectors[index].Range)
		}
		for _, page := range pages {
			r.Flash.Erase(page)
			r.Busy(EraseTime(page.Len()))
		}
		r.Send(stm32ACK)
	})
}

func (r *stm32ROM) massErase() {
	for i, sector := range r.Flash.Sectors {
		r.Flash.Erase(sector.Range)
		if i == 0 || sector.Len() > LargestPage {
			r.Busy(EraseTime(sector.Len()))
		}
	}
}
