package uf2

import (
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

const (
	infoName = "INFO_UF2.TXT"
	// currentName is the flash as a file, which some bootloaders make up as it is read.
	currentName = "CURRENT.UF2"
	// longestInfo is well above the one sector that bootloaders have for it.
	longestInfo = 4 << 10
)

// info is what a drive says of itself.
type info struct {
	banner, model, boardID string
	// hasSoftDevice says that there is such a line, as only an nRF52 has.
	hasSoftDevice bool
}

func readInfo(drives drive.Drives, folder string) (info, error) {
	text, err := drives.ReadHead(folder, infoName, longestInfo)
	return parseInfo(text), err
}

func isThere(drives drive.Drives, folder string) bool {
	_, err := readInfo(drives, folder)
	return err == nil
}

func parseInfo(text []byte) (about info) {
	for i, line := range strings.FieldsFunc(strings.TrimPrefix(string(text), "\uFEFF"), func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		key, value, _ := strings.Cut(line, ":")
		switch value = strings.TrimSpace(value); strings.ToLower(strings.TrimSpace(key)) {
		case "model":
			about.model = value
		case "board-id":
			about.boardID = value
		case "softdevice":
			about.hasSoftDevice = true
		default:
			if i == 0 {
				// Adafruit's goes on with the version of each library.
				about.banner, _, _ = strings.Cut(strings.TrimSpace(line), " lib/")
			}
		}
	}
	return about
}

// nordicFamilies returns the families that an nRF52's bootloader takes beside its own.
func (i info) nordicFamilies() []uint32 {
	const nrf52840, nrf52833 = 0xADA52840, 0x621E937A
	switch id := strings.ToLower(i.boardID); {
	case strings.Contains(id, "nrf52840"):
		return []uint32{nrf52840}
	case strings.Contains(id, "nrf52833"):
		return []uint32{nrf52833}
	case i.hasSoftDevice:
		return []uint32{nrf52840, nrf52833}
	}
	return nil
}

// programStarts has the families whose CURRENT.UF2 also shows the bootloader: the SAMD21 and SAMD51.
var programStarts = map[uint32]uint64{0x68ED2B88: 0x2000, 0x55114460: 0x4000}

// parseCurrent takes from the first block of CURRENT.UF2 the family that the bootloader
// answers to, and the flash that a program may have.
func parseCurrent(block []byte) (family uint32, shown region.Range, ok bool) {
	const largest = 256 << 20
	header, err := uf2block.Parse(block)
	shown = region.Span(uint64(header.Address), uint64(header.Total)*uint64(header.Size))
	shown.Start = max(shown.Start, programStarts[header.Family])
	ok = err == nil && header.Number == 0 && header.Size == uf2block.Page && header.Address%uf2block.Page == 0 &&
		!shown.Empty() && shown.Len() <= largest && shown.End <= 1<<32
	return header.Family, shown, ok
}
