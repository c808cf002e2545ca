package boards

import (
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// The limits keep a mistyped figure from exhausting memory, and addresses
// within the 32 bits that every protocol has.
const (
	largestMemory = 256 << 20
	mostSectors   = 1 << 16
	addressSpace  = 1 << 32
	longestName   = 64
	// largestFrame is the most that ST's USART protocol moves at once.
	largestFrame = 256
)

// flaw is something wrong with a board, and the key of its file that is to blame.
type flaw struct {
	key string
	err error
}

type inspection []flaw

func (i *inspection) require(holds bool, key, format string, args ...any) bool {
	if !holds {
		*i = append(*i, flaw{key, problem.BadInput("bad-board", format, args...).WithHint("docs/reference/boards.md describes the format")})
	}
	return holds
}

// flaws checks a board once it has inherited.
func (b *Board) flaws() []flaw {
	if b.Abstract {
		return nil
	}
	var found inspection
	found.require(b.Name != "" && len(b.Name) <= longestName, "name", "a board's name has 1 to %d characters", longestName)
	found.require(len(b.Protocols) > 0, "protocols", `a board needs "protocols", or a board that it "inherits" them from`)
	for _, protocol := range b.Protocols {
		found.protocol(b, protocol)
	}
	found.memory("flash", b.Flash)
	found.memory("eeprom", b.EEPROM)
	if b.Flash.Size == 0 && b.SimulatedSize > 0 {
		simulated := b.Flash
		simulated.Size = b.SimulatedSize
		found.memory("simulated_size", simulated)
	}
	found.require(b.Flash.Size == 0 || b.Flash.Range().Covers(b.Bootloader.Range()), "bootloader",
		"the bootloader (%s) lies outside the flash (%s)", b.Bootloader.Range(), b.Flash.Range())
	for _, needs := range protocols {
		if needs.check != nil && b.Speaks(needs.name) {
			needs.check(&found, b)
		}
	}
	return found
}

func (i *inspection) memory(key string, m Memory) {
	if !i.require(m.Size <= largestMemory && m.Start <= addressSpace-m.Size, key,
		"the %s has to be at most %s, and to end within 4 GiB", key, region.FormatSize(largestMemory)) {
		return
	}
	word := max(m.WriteSize, 1)
	sound := i.require(word&(word-1) == 0 && m.Start%word == 0, key, "the write_size %d is not a power of two that divides the start", word)
	for index, run := range m.Sectors {
		sound = i.require(run.Size > 0 && run.Size%word == 0, key, "a sector of %d bytes is not made of whole words of %d", run.Size, word) &&
			i.require(m.Size/run.Size <= mostSectors || run.Count > 0 && run.Count <= mostSectors, key, "there are more than %d sectors", mostSectors) &&
			i.require(run.Count > 0 || run.Count == 0 && index == len(m.Sectors)-1, key, `every run of sectors but the last needs a "count"`) && sound
	}
	if !sound || m.Size == 0 {
		return
	}
	end, number := uint64(m.Start), -1
	for _, sector := range m.Layout() {
		if !i.require(sector.Number > number && sector.Number < mostSectors, key, "sector numbers have to rise and stay below %d, but %d follows %d", mostSectors, sector.Number, number) {
			return
		}
		end, number = sector.End, sector.Number
	}
	i.require(end == m.Range().End, key, "the sectors end at 0x%08X, but the %s at 0x%08X", end, key, m.Range().End)
}

func (i *inspection) stm32(b *Board) {
	part := b.STM32
	i.require(len(part.UniqueID) == 0 || len(part.UniqueID) == 3, "stm32", "the unique_id has three words, not %d", len(part.UniqueID))
	i.require(part.MaxTransfer > 0 && part.MaxTransfer <= largestFrame && Number(part.MaxTransfer)%max(b.Flash.WriteSize, 1) == 0, "stm32",
		"the max_transfer has to be whole words, and at most %d bytes", largestFrame)
	i.require(part.HalfPage == 0 || part.HalfPage&(part.HalfPage-1) == 0 && part.HalfPage <= largestFrame, "stm32",
		"the half_page has to be a power of two, and at most %d bytes", largestFrame)
	i.bankOption(b)
	i.require(part.InfoBlock.Size <= largestFrame && part.OptionBytes.Size <= largestFrame, "stm32",
		"the info_block and the option_bytes have to fit one transfer of %d bytes", largestFrame)
	for _, area := range []Span{part.OptionBytes, part.OTP} {
		i.require(area.Size <= largestMemory && !area.Range().Overlaps(b.Flash.Range()), "stm32", "%s is too large, or lies inside the flash", area.Range())
	}
}
