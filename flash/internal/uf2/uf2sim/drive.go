// Package uf2sim simulates bootloaders that pose as a drive: the ROM of an RP2040
// or RP2350 for those chips, and otherwise one like TinyUF2.
package uf2sim

import (
	"fmt"
	"io/fs"
	"slices"
	"syscall"

	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

const (
	faultHastyLeave = "hasty-leave"
	faultIgnores    = "ignores-file"
	faultNoCurrent  = "no-current"
	faultReadOnly   = "read-only"
)

// Model is the drive of the board's chip. Each part of a file that is flushed counts as a write.
func Model() simchip.Model {
	return simchip.Model{Drive: newDrive, Faults: []simchip.Fault{
		{Name: faultHastyLeave, Description: "the drive leaves before the copy is acknowledged, which macOS reports as an I/O error"},
		{Name: faultIgnores, Description: "the bootloader ignores every block, and stays"},
		{Name: faultNoCurrent, Description: "the drive has no CURRENT.UF2"},
		{Name: faultReadOnly, Description: "the drive is mounted read-only"},
	}}
}

// ownFamily is that of any chip but a Pico's.
const ownFamily = 0x1209F3B0

type loader struct {
	simchip.Computer
	pico *picospec.Chip
	// received has the numbers of the blocks so far, and erased those of the sectors.
	received, erased map[int]bool
	left             bool
}

func newDrive(c simchip.Computer) drive.Drives {
	return &loader{Computer: c, pico: picospec.ByID(uint64(c.Board.ChipID)), received: map[int]bool{}, erased: map[int]bool{}}
}

func (l *loader) isMounted() bool { return !l.left && l.Link == simchip.LinkUp }

// shown is the flash that a program may have.
func (l *loader) shown() region.Range {
	return region.NewSet(l.Flash.Range).Subtract(region.NewSet(l.Board.Bootloader.Range())).Bounds()
}

func (l *loader) List() ([]string, error) { return []string{simchip.DriveFolder}, nil }

func (l *loader) ReadHead(_, name string, _ int) ([]byte, error) {
	l.Lock()
	defer l.Unlock()
	switch {
	case !l.isMounted():
	case name == "INFO_UF2.TXT" && l.pico != nil:
		return fmt.Appendf(nil, "UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: %s\n", l.pico.Drive), nil
	case name == "INFO_UF2.TXT":
		return []byte("TinyUF2 Bootloader 0.20.1\r\nModel: UF2 board\r\nBoard-ID: fwpkg-sim-v1\r\n"), nil
	case name == "CURRENT.UF2" && l.pico == nil && !l.HasFault(faultNoCurrent):
		// Only its first block is simulated.
		shown, block := l.shown(), make([]byte, uf2block.Size)
		header := uf2block.Header{Address: uint32(shown.Start), Size: uf2block.Page, Total: uint32(shown.Len() / uf2block.Page), Flags: uf2block.HasFamily, Family: ownFamily}
		copy(header.Put(block), l.Flash.Read(region.Span(shown.Start, uf2block.Page)))
		return block, nil
	}
	return nil, fs.ErrNotExist
}

func (l *loader) Create(_, _ string) (drive.File, error) {
	l.Lock()
	defer l.Unlock()
	switch {
	case !l.isMounted():
		return nil, fs.ErrNotExist
	case l.HasFault(faultReadOnly):
		return nil, syscall.EROFS
	}
	return l, nil
}

func (l *loader) Close() error { return nil }

func (l *loader) Send(sent []byte) error {
	l.Lock()
	defer l.Unlock()
	if l.Stats.Commands++; l.left || !l.BeginWrite() {
		return syscall.EIO
	}
	for block := range slices.Chunk(sent, uf2block.Size) {
		l.take(block)
	}
	if l.left && l.HasFault(faultHastyLeave) {
		return syscall.EIO
	}
	return l.Err()
}

// take stores a block. A real bootloader drops a wrong one without a word.
func (l *loader) take(block []byte) {
	header, err := uf2block.Parse(block)
	page := region.Span(uint64(header.Address), uf2block.Page)
	switch takes := l.pico == nil && header.Family == ownFamily || l.pico != nil && slices.Contains(l.pico.Families, header.Family); {
	case l.HasFault(faultIgnores):
		return
	case err != nil || l.left || !takes || header.Size != uf2block.Page || page.Start%uf2block.Page != 0 || !l.shown().Covers(page):
		l.Violation("sent the block %+v, which is dropped", header)
		return
	}
	for _, sector := range l.Flash.Sectors {
		// An RP2040 counts blocks to know a sector, and so misses the erase of one after a gap.
		key := sector.Number
		if l.pico == picospec.RP2040 {
			key = int(header.Number) * uf2block.Page / picospec.SectorSize
		}
		if sector.Overlaps(page) && !l.erased[key] {
			l.erased[key] = true
			l.Flash.Erase(sector.Range)
		}
	}
	l.Flash.Program(page.Start, header.Payload(block))
	l.received[int(header.Number)] = true
	l.left = len(l.received) == int(header.Total)
}
