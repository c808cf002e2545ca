package job

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// evidentAddress is where a file without addresses goes, if that is beyond doubt.
func (p part) evidentAddress(chip flash.Chip, board *boards.Board) (uint64, error) {
	if board.IsAVR() {
		return 0, nil
	}
	main := chip.Memories[0]
	start := programStart(main)
	program, isCortexM := readCortexM(p.Image)
	_, isESP := espimage.Parse(p.Image.Read(p.Image.Bounds(), hex.Erased))
	var doubt string
	switch streamed := main.Erase == flash.EraseAllByWrite; {
	case streamed && (!isCortexM || start == 0): // a stream from 0 has no known place in the chip
		return start, nil
	case isESP:
		return 0, p.noAddress("it is an ESP32's image").
			WithHint("add its offset in the flash, which for an application is usually %s@0x%X", p.Owner, espimage.ApplicationOffset)
	case !isCortexM:
		doubt = "it does not start with a Cortex-M vector table"
	case !program.fitsAt(start):
		doubt = fmt.Sprintf("its reset vector, 0x%08X, shows that it is not made for the start of flash, 0x%08X", program.reset(), start)
	case streamed && !program.belongsElsewhere(start, board.Flash.Layout()), !streamed && program.belongsOnlyAt(start, main.Sectors):
		return start, nil
	default:
		doubt = fmt.Sprintf("its reset vector, 0x%08X, would also fit another place than 0x%08X", program.reset(), start)
	}
	example := fmt.Sprintf("0x%08X", start)
	if isCortexM && (!program.fitsAt(start) || len(program.rivals(start, slices.Concat(main.Sectors, board.Flash.Layout()))) > 0) {
		example = "ADDRESS" // the start may be just the wrong place
	}
	return 0, p.noAddress(doubt).WithHint("flash the build's .elf or .hex, or add the address from the linker script, as in %s@%s", p.Owner, example)
}

func (p part) noAddress(doubt string) *problem.Error {
	code := "no-address"
	if p.file.Format == hex.Binary {
		code = "unknown-format" // as in every other command
	}
	return problem.BadInput(code, "%s does not say where its data goes, and %s", p.Owner, doubt)
}

// programStart is the first address after a bootloader at the start of a memory.
func programStart(memory flash.Memory) uint64 {
	free := region.NewSet(memory.Range)
	for _, reserved := range memory.Reserved {
		free = free.Subtract(region.NewSet(reserved.Range))
	}
	return free.Bounds().Start
}

// cortexM is a program that starts with a vector table, and lies at 0 until it is placed.
type cortexM struct {
	image *hex.Image
	// handlers are the table's addresses of code, the reset handler's first.
	handlers []uint64
}

const (
	vectorSize  = 4
	mostVectors = 256
	// thumbBit is set in every vector.
	thumbBit = 1
	// smallestBootloader is half of the smallest one known, the 2 KiB HID loader of the F103.
	smallestBootloader = 1 << 10
	// flashAlignment is what a Cortex-M's flash starts at a multiple of.
	flashAlignment = 2 << 20
	// endlessLoop is the instruction "b .".
	endlessLoop = 0xE7FE
)

// cortexRAM has the architecture's SRAM region, and the core-coupled RAM below it.
var cortexRAM = region.Range{Start: 0x1000_0000, End: 0x4000_0000}

func readCortexM(image *hex.Image) (cortexM, bool) {
	table := image.Read(region.Span(0, mostVectors*vectorSize), 0)
	vector := func(number int) uint64 { return uint64(binary.LittleEndian.Uint32(table[number*vectorSize:])) }
	if stack := vector(0); !cortexRAM.Contains(stack) || stack%vectorSize != 0 || vector(1)&thumbBit == 0 {
		return cortexM{}, false
	}
	program := cortexM{image: image}
	for number := 1; number < mostVectors && (vector(number) == 0 || vector(number)&thumbBit != 0); number++ {
		if vector(number) != 0 {
			program.handlers = append(program.handlers, vector(number)-thumbBit)
		}
	}
	return program, true
}

func (c cortexM) reset() uint64 { return c.handlers[0] }

// fitsAt reports whether the reset vector points into the program, were it at start.
func (c cortexM) fitsAt(start uint64) bool {
	return region.Span(start, c.image.Size()).Contains(c.reset())
}

// rivals are the other places at which the program fits. A large one that is linked
// to follow a bootloader also fits without it, and the other way round.
func (c cortexM) rivals(start uint64, sectors []flash.Sector) []uint64 {
	places := []uint64{start - start%flashAlignment} // a bootloader need not list its own sectors
	for _, sector := range sectors {
		places = append(places, sector.Start)
	}
	return slices.DeleteFunc(places, func(place uint64) bool {
		return region.Span(start, smallestBootloader).Contains(place) || !c.fitsAt(place)
	})
}

// belongsOnlyAt takes a second witness wherever the reset vector leaves a choice.
func (c cortexM) belongsOnlyAt(start uint64, sectors []flash.Sector) bool {
	rivals := c.rivals(start, sectors)
	return len(rivals) == 0 || c.trapsAt(start) && !slices.ContainsFunc(rivals, c.trapsAt)
}

// belongsElsewhere reports whether that witness speaks for another place, and not for start.
func (c cortexM) belongsElsewhere(start uint64, sectors []flash.Sector) bool {
	return !c.trapsAt(start) && slices.ContainsFunc(c.rivals(start, sectors), c.trapsAt)
}

// trapsAt reports whether a vector leads straight into an endless loop, were the
// program at start. Most start-up code sends the unused interrupts there.
func (c cortexM) trapsAt(start uint64) bool {
	return slices.ContainsFunc(c.handlers, func(handler uint64) bool {
		return region.Span(start, c.image.Size()).Contains(handler) &&
			binary.LittleEndian.Uint16(c.image.Read(region.Span(handler-start, 2), 0)) == endlessLoop
	})
}
