package usbrig

import (
	"encoding/binary"
	"slices"

	"github.com/fwpkg/fwpkg/internal/mpegcrc"
)

// PicoProgram makes at least 512 bytes into a program that the ROM of an "rp2350"
// takes for its own, or else that of an RP2040.
func PicoProgram(chip string, data []byte) []byte {
	program := slices.Clone(data)
	if chip == "rp2350" {
		_, _ = binary.Encode(program[0x110:], binary.LittleEndian, []uint32{0xFFFFDED3, 0x10210142, 0x000001FF, 0, 0xAB123579})
	} else {
		binary.LittleEndian.PutUint32(program[252:], mpegcrc.Sum(program[:252]))
	}
	return program
}
