package boards

import "slices"

// esp holds a board to the one geometry that Espressif's ROMs know.
func (i *inspection) esp(b *Board) {
	const sector, reach = 4 << 10, 16 << 20
	i.require(b.Flash.Start == 0 && slices.Equal(b.Flash.Sectors, []SectorRun{{Size: sector}}) && b.Flash.Size <= reach, "flash",
		"an ESP32's flash starts at 0 and has sectors of 4 KiB, and its ROM reaches at most 16 MiB")
}
