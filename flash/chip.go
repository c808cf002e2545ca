package flash

import (
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/region"
)

// Chip is what a Device found.
type Chip struct {
	// Name is the board that describes the chip, or the device's own name.
	Name string
	// ID is comparable with a board's ChipID, and zero if the protocol has none.
	ID uint64
	// UniqueID tells this chip from every other, in upper-case hexadecimal. It
	// is empty unless that is certain: USB serial strings repeat.
	UniqueID string
	Protocol boards.Protocol
	// USB is the bootloader's identity, if it is a USB device, and ProgramUSB the
	// one that its program had, if that was asked to detach.
	USB, ProgramUSB boards.USBID
	// Families lists those of the UF2 files that are meant for the chip, if that is known.
	Families []uint32
	// Bootloader is the bootloader's name or version, for people.
	Bootloader string
	// Protected reports read protection that Unlock can remove.
	Protected bool
	// Memories starts with the main flash. Those of one Space do not overlap.
	Memories []Memory
	// IdleLimit is how long the bootloader waits for a command before it leaves,
	// or zero for ever. A Session keeps it busy with small reads.
	IdleLimit time.Duration
	// Notes are remarks on the connection, such as a port without DTR.
	Notes []string
}

// Sector is one erase unit.
type Sector = boards.Sector

// Names of the memories that several protocols have.
const (
	MainFlash   = "flash"
	EEPROM      = "eeprom"
	OptionBytes = "option-bytes"
	OTP         = "otp"
)

// Memory is a stretch of one address space with uniform rules.
type Memory struct {
	Name  string
	Space region.Memory
	region.Range
	// SizeUnknown says that Range is only an upper bound.
	SizeUnknown bool
	// Sectors cover Range in address order. Without any, it is one sector.
	Sectors []Sector
	// Reserved holds what must never be erased or written, such as "the bootloader".
	Reserved []region.Region
	// Guarded memories are written only if Request.Allow names them.
	Guarded bool
	// Unwritable, if not empty, is the reason why data for this memory is refused.
	Unwritable string
	// Caution, if not empty, is a warning for whoever first writes the memory's first word.
	Caution string
	// Screen, if set, judges what is meant for this memory before anything is erased.
	Screen Screen `json:"-"`
	Capabilities
}

// Capabilities is what the planner has to know of a memory and its bootloader.
type Capabilities struct {
	Erase EraseMode
	// Erased is what a blank cell reads as.
	Erased byte
	// WriteSize is the word to which writes are aligned and padded; zero means
	// one. Words are counted from the memory's start.
	WriteSize uint64
	// WriteOnce words take one write for each erase, so blank ones among the kept
	// bytes are left alone, even if that splits a block.
	WriteOnce bool
	// BlockSize is the size of a transfer; zero means 256. Blocks are counted from
	// the memory's start, and written whole as far as their sectors were erased.
	BlockSize uint64
	// WritesFromStart says that a write runs from the memory's start without a gap.
	WritesFromStart bool
	// WritesAscend says that no sector may be held back, not even the vector table's.
	WritesAscend bool
	// VoidsVectors says that a memory with EraseByWrite can be erased too. If its
	// vector table is to be rewritten, it is then blank while the rest changes.
	VoidsVectors bool
	// WritesAtOnce says that all the data goes to the Device, which is then a Batcher,
	// in one call. It goes with EraseByWrite and Unreadable.
	WritesAtOnce bool
	// Wraps says that the memory may end before its Range does, and that addresses
	// then reach its start again. The Device is a Reacher.
	Wraps bool
	// Unerasable is a part that the bootloader writes without ever erasing it.
	Unerasable region.Range
	// Unreadable memories are written, but verified only by a Hash.
	Unreadable bool
	// LeavesAfterWrite says that the memory can be read before a write but not after.
	LeavesAfterWrite bool
	// FastReads says that reading costs little beside writing, as over USB.
	FastReads bool
	// Hash is what the Device, which is then a Hasher, can compute over this memory.
	Hash HashKind
	// UncertainLayout says that an erase may hit other addresses than Sectors has
	// it: an option bit decides, or the device merely claims them. All that has to
	// be kept is then backed up, and nothing seen before a change counts after it.
	UncertainLayout bool
	// EmptyCheck says that the chip enters its bootloader while the first word is
	// blank. That word is then kept blank for as long as anything else is changing.
	EmptyCheck bool
}

// EraseMode says how a memory's old content makes way.
type EraseMode int

const (
	// EraseBySector needs Device.Erase before a sector is written.
	EraseBySector EraseMode = iota
	// EraseByWrite erases each sector as it is written, as AVR bootloaders do.
	// Touched sectors are written whole, even if blank.
	EraseByWrite
	// EraseAllByWrite may lose the whole memory with any write, as plain DFU
	// does. It goes with WritesFromStart, and nothing is ever skipped.
	EraseAllByWrite
	// EraseNotNeeded replaces words and leaves their neighbours alone, as in an EEPROM.
	EraseNotNeeded
	// EraseNever is one-time programmable: a word that is not blank cannot change.
	EraseNever
)

// MainMemory describes a board's main flash. The driver adds its bootloader's capabilities.
func MainMemory(board *boards.Board) Memory {
	// Whichever way the bank option is set, the wider of its words will do.
	banks := board.STM32.BankOption
	word := max(board.Flash.WriteSize, board.STM32.HalfPage, banks.Set.WriteSize, banks.Clear.WriteSize)
	memory := Memory{
		Name: MainFlash, Space: region.Flash, Range: board.Flash.Range(), Sectors: board.Flash.Layout(),
		Capabilities: Capabilities{
			Erased:     board.Flash.Erased(),
			WriteSize:  uint64(word),
			WriteOnce:  board.Flash.WriteOnce,
			EmptyCheck: board.STM32.EmptyCheck,

			UncertainLayout: board.Flash.UncertainLayout || banks.Address != 0,
		},
	}
	if bootloader := board.Bootloader.Range(); !bootloader.Empty() {
		memory.Reserved = []region.Region{{Name: "the bootloader", Range: bootloader}}
	}
	if gap := board.Flash.Gap.Range().Intersect(memory.Range); !gap.Empty() {
		memory.Reserved = append(memory.Reserved, region.Region{Name: "the gap between the banks", Range: gap})
	}
	if board.STM32.BootPinIgnored {
		memory.Caution = "with factory options (nBOOT_SEL=1) this chip ignores its BOOT0 pin, so once it holds a program " +
			"the bootloader is out of reach: have the program clear nBOOT_SEL, or keep SWD at hand"
	}
	return memory
}
