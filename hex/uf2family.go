package hex

import (
	"bytes"
	"fmt"
	"math"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

const (
	familyRP2040     = 0xE48BFF56
	familyRPAbsolute = 0xE48BFF57
	rpSector         = 4096
)

// rpFlash is where Raspberry Pi's chips map their flash; RAM starts above it.
var rpFlash = region.Range{Start: 0x10000000, End: 0x12000000}

// The common families of the UF2 specification's uf2families.json.
var families = []struct {
	name string
	id   uint32
}{
	{"esp32s2", 0xBFDD4EEE},
	{"esp32s3", 0xC47E5767},
	{"mimxrt10xx", 0x4FB2D5BD},
	{"nrf52", 0x1B57745F},
	{"nrf52833", 0x621E937A},
	{"nrf52840", 0xADA52840},
	{"rp2040", familyRP2040},
	{"rp2xxx-absolute", familyRPAbsolute},
	{"rp2xxx-data", 0xE48BFF58},
	{"rp2350-arm-s", 0xE48BFF59},
	{"rp2350-riscv", 0xE48BFF5A},
	{"rp2350-arm-ns", 0xE48BFF5B},
	{"samd21", 0x68ED2B88},
	{"samd51", 0x55114460},
	{"stm32f0", 0x647824B6},
	{"stm32f1", 0x5EE21072},
	{"stm32f4", 0x57755A57},
	{"stm32f7", 0x53B80F00},
	{"stm32g0", 0x300F5633},
	{"stm32g4", 0x4C71240A},
	{"stm32h7", 0x6DB66082},
	{"stm32l4", 0x00FF6919},
}

// ParseFamily reads a UF2 family: a name such as "rp2040", or any ID as a number.
func ParseFamily(text string) (uint32, error) {
	if id, err := region.ParseNumber(text); err == nil && id <= math.MaxUint32 {
		return uint32(id), nil
	}
	var names []string
	for _, family := range families {
		if strings.EqualFold(strings.ReplaceAll(text, "_", "-"), family.name) {
			return family.id, nil
		}
		names = append(names, family.name)
	}
	return 0, problem.BadInput("unknown-family", "%q is neither a known UF2 family nor a 32-bit number", text).
		WithHint("%s", suggest.Hint(text, names))
}

func familyCandidate(id uint32) candidate {
	found := candidate{builder: builder{unit: "block"}, id: uint64(id), label: fmt.Sprintf("0x%08X", id)}
	for _, family := range families {
		if family.id == id {
			found.name = family.name
		}
	}
	return found
}

// erasesByBlockNumber knows the boot ROM that finds a sector by counting
// blocks, and so needs every sector but the last to be complete.
func erasesByBlockNumber(family uint32) bool { return family == familyRP2040 }

// isRP2350Filler knows the block that picotool puts before a program to work
// around an erratum: the first of two that is never completed. Joined files
// have one each, and there its content tells it from a file that lost a block.
func isRP2350Filler(blocks []byte, position int) bool {
	const fillerByte = 0xEF
	if len(blocks) < 2*uf2block.Size {
		return false
	}
	first, err := parseUF2Block(blocks[:uf2block.Size], nil, position)
	if err != nil || first.Family != familyRPAbsolute || first.Number != 0 || first.Total != 2 {
		return false
	}
	second, err := parseUF2Block(blocks[uf2block.Size:], nil, position+1)
	return err == nil && (second.Family != familyRPAbsolute || second.Number == 0) &&
		(position == 1 || bytes.Count(first.Payload(blocks), []byte{fillerByte}) == uf2block.Page)
}
