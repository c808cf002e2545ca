package boards

import "slices"

// pico holds a board to the one geometry that Raspberry Pi's ROMs know.
func (i *inspection) pico(b *Board) {
	const start, sector, reach = 0x10000000, 4 << 10, 16 << 20
	i.require(b.Flash.Start == start && slices.Equal(b.Flash.Sectors, []SectorRun{{Size: sector}}) && b.Flash.Size <= reach, "flash",
		"the flash of an RP2040 or RP2350 starts at 0x10000000 and has sectors of 4 KiB, and the ROM reaches at most 16 MiB")
}
