package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

// Typical data-sheet times, rounded to stand for every family.
const (
	stm32ProgramByte = 16 * time.Microsecond
	stm32EraseRow    = 4 * time.Millisecond  // the small pages of L0 and L1
	stm32ErasePage   = 22 * time.Millisecond // also all such pages at once
	stm32EraseSector = 200 * time.Millisecond
	stm32EraseKiB    = 14 * time.Millisecond // on top, for each KiB of a sector
	largestRow       = 256
	largestPage      = 8 << 10
)

func stm32EraseTime(size uint64) time.Duration {
	switch {
	case size <= largestRow:
		return stm32EraseRow
	case size <= largestPage:
		return stm32ErasePage
	default:
		return stm32EraseSector + time.Duration(size>>10)*stm32EraseKiB
	}
}

func (r *stm32ROM) command(field []byte) {
	r.stats.Commands++
	version, eraseCode := byte(0x31), byte(0x44)
	if r.board.STM32.LegacyErase {
		version, eraseCode = 0x22, 0x43
	}
	offered := []byte{0x00, 0x01, 0x02, 0x11, 0x21, 0x31, eraseCode, 0x73, 0x82, 0x92}
	allowed := offered
	if r.state.header.Protected {
		allowed = []byte{0x00, 0x01, 0x02, 0x92}
	}
	if !r.answer(field[0] == ^field[1] && slices.Contains(allowed, field[0])) {
		return
	}
	switch field[0] {
	case 0x00:
		r.send(slices.Concat([]byte{byte(len(offered)), version}, offered, []byte{stm32ACK})...)
	case 0x01:
		r.send(version, 0, 0, stm32ACK)
	case 0x02:
		r.send(1, byte(r.board.ChipID>>8), byte(r.board.ChipID), stm32ACK)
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
		delete(r.faults, faultWriteProtected)
	case 0x82:
		r.state.setProtected(true)
	case 0x92:
		r.massErase()
		r.state.setProtected(false)
	}
	r.send(stm32ACK)
	r.boot(true)
}

func addressOf(field []byte) (address uint64, intact bool) {
	return uint64(binary.BigEndian.Uint32(field)), xorOf(field) == 0
}

func (r *stm32ROM) readFrom(field []byte) {
	address, intact := addressOf(field)
	// Both hold for an F4's info block, which starts in the OTP area.
	inMemory, inInfo := r.cellsAt(region.Flash, region.Span(address, 1)) != nil, r.showsInfoAt(address)
	if !r.answer(intact && (inMemory || inInfo)) {
		return
	}
	r.expect(2, func(field []byte) {
		span := region.Span(address, uint64(field[0])+1)
		memory, block := r.cellsAt(region.Flash, span), r.board.STM32.InfoBlock.Range()
		permitted := memory != nil || inInfo && (block.Empty() || block == span)
		if !r.answer(field[0] == ^field[1] && permitted && span.Len() <= uint64(r.board.STM32.MaxTransfer)) {
			return
		}
		if memory == nil {
			r.send(r.stm32Info(span)...)
			return
		}
		data := memory.read(span)
		if r.reads++; r.faultAt(faultReadGlitch, r.reads) {
			data[0] ^= 1
		}
		r.send(data...)
	})
}

func (r *stm32ROM) showsInfoAt(address uint64) bool {
	part := r.board.STM32
	switch {
	case part.InfoHidden || r.hasFault(faultNoInfo):
		return false
	case part.InfoBlock.Size != 0:
		return address == uint64(part.InfoBlock.Start)
	default:
		return address == uint64(part.SizeRegister) || slices.Contains(part.UniqueID, boards.Number(address))
	}
}

func (r *stm32ROM) jump(field []byte) {
	address, intact := addressOf(field)
	if r.answer(intact && r.flash.Contains(address)) {
		r.handler = nil
	}
}

func (r *stm32ROM) writeAt(field []byte) {
	address, intact := addressOf(field)
	if !r.answer(intact && r.cellsAt(region.Flash, region.Span(address, 1)) != nil) {
		return
	}
	r.expect(1, func(length []byte) {
		r.expect(int(length[0])+2, func(rest []byte) {
			data := rest[:len(rest)-1]
			memory := r.cellsAt(region.Flash, region.Span(address, uint64(len(data))))
			if xorOf(rest) != length[0] || memory == nil || len(data) > r.board.STM32.MaxTransfer {
				r.send(stm32NACK)
			} else if r.beginWrite() {
				r.write(memory, address, data)
			}
		})
	})
}

func (r *stm32ROM) write(memory *cells, address uint64, data []byte) {
	word := max(int(memory.geometry.WriteSize), 1)
	if address%uint64(word) != 0 || len(data)%word != 0 {
		r.violation("wrote %d bytes at 0x%08X, which are not whole words of %d", len(data), address, word)
		r.discarding = true
	}
	accepted := true
	switch {
	case r.faultAt(faultNACK, r.writes):
		data, accepted = nil, false
	case r.faultAt(faultTornWrite, r.writes):
		data, accepted = data[:len(data)/2/word*word], false
	}
	r.busy(time.Duration(len(data)) * stm32ProgramByte)
	switch {
	case r.discarding:
	case memory == r.optionBytes && accepted:
		memory.set(address, data)
		defer r.boot(true) // the chip resets to load its new options
	default:
		memory.program(address, data)
	}
	if !r.faultAt(faultLostACK, r.writes) {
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
			accepted := check[0] == 0 && count[width-1] == 0xFF && !r.board.STM32.NoMassErase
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
			index, found := slices.BinarySearchFunc(r.flash.sectors, number(field), func(s boards.Sector, n int) int { return s.Number - n })
			if !found || xorOf(list) != xorOf(count) {
				r.send(stm32NACK)
				return
			}
			pages = append(pages, r.flash.sectors[index].Range)
		}
		for _, page := range pages {
			r.flash.erase(page)
			r.busy(stm32EraseTime(page.Len()))
		}
		r.send(stm32ACK)
	})
}

func (r *stm32ROM) massErase() {
	for i, sector := range r.flash.sectors {
		r.flash.erase(sector.Range)
		if i == 0 || sector.Len() > largestPage {
			r.busy(stm32EraseTime(sector.Len()))
		}
	}
}
