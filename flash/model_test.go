package flash_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// model is a Device that is nothing but its capabilities, and notes every breach
// of them. Its one memory starts at zero.
type model struct {
	chip  flash.Chip
	cells []byte
	// log has a line for each call, and breaches one for each that was not allowed.
	log, breaches []string
	bytesRead     int
	// lifetime, if positive, counts down with each erase and write. The one that
	// reaches zero erases, but then fails.
	lifetime int
	// realSector, if set, is the size of what an erase really hits.
	realSector uint64
	// byNumber, if set, is the size of the pages that sector numbers really count.
	byNumber uint64
	readErr  error
	// garble, if set, spoils what is read.
	garble                 func(data []byte)
	hashErr                error
	questions, bytesHashed int
	// kept is what the request keeps. Its blank words must not be spent.
	kept region.Set
}

var errKilled = errors.New("killed")

func newModel(chip flash.Chip) *model {
	memory := chip.Memories[0]
	return &model{chip: chip, cells: bytes.Repeat([]byte{memory.Erased}, int(memory.Len()))}
}

func (m *model) require(holds bool, format string, args ...any) {
	if !holds {
		m.breaches = append(m.breaches, fmt.Sprintf(format, args...))
	}
}

func (m *model) blank(r region.Range) {
	copy(m.cells[r.Start:r.End], bytes.Repeat([]byte{m.chip.Memories[0].Erased}, int(r.Len())))
}

func (m *model) dies() bool {
	m.lifetime--
	return m.lifetime == 0
}

func (m *model) Identify(context.Context) (flash.Chip, error) { return m.chip, nil }
func (m *model) Unlock(context.Context) error                 { return errors.ErrUnsupported }
func (m *model) Close() error                                 { return nil }

func (m *model) Start(context.Context, uint64) error {
	m.log = append(m.log, "start")
	return nil
}

func (m *model) Read(_ context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	m.require(!m.chip.Memories[0].Unreadable, "read an unreadable memory")
	m.log, m.bytesRead = append(m.log, fmt.Sprintf("read %X-%X", r.Start, r.End)), m.bytesRead+int(r.Len())
	progress(int(r.Len()))
	data := slices.Clone(m.cells[r.Start:r.End])
	if m.garble != nil {
		m.garble(data)
	}
	return data, m.readErr
}

func (m *model) Hash(_ context.Context, _ region.Memory, r region.Range) ([]byte, error) {
	kind := m.chip.Memories[0].Hash
	m.require(kind != flash.NoHash && !r.Empty() && r.Len() <= 64<<10, "asked for a hash of %s", r)
	m.questions, m.bytesHashed = m.questions+1, m.bytesHashed+int(r.Len())
	if kind == flash.HashMD5 {
		sum := md5.Sum(m.cells[r.Start:r.End])
		return sum[:], m.hashErr
	}
	return binary.BigEndian.AppendUint32(nil, gdbCRC(m.cells[r.Start:r.End])), m.hashErr
}

// gdbCRC is CRC-32/MPEG-2, bit by bit.
func gdbCRC(data []byte) uint32 {
	crc := ^uint32(0)
	for _, b := range data {
		crc ^= uint32(b) << 24
		for range 8 {
			crc = crc<<1 ^ crc>>31*0x04C11DB7
		}
	}
	return crc
}

func (m *model) Erase(_ context.Context, _ region.Memory, sectors []flash.Sector, progress func(int)) error {
	memory := m.chip.Memories[0]
	m.require(memory.Erase == flash.EraseBySector || memory.EmptyCheck && len(sectors) == 1, "erased a memory that has no erase")
	for _, sector := range sectors {
		m.log = append(m.log, fmt.Sprint("erase ", sector.Number))
		hit := sector.Align(max(m.realSector, 1))
		if m.byNumber > 0 {
			hit = region.Span(uint64(sector.Number)*m.byNumber%memory.Len(), m.byNumber)
		}
		m.blank(hit)
		if m.dies() {
			return errKilled
		}
		progress(int(sector.Len()))
	}
	return nil
}

func (m *model) Write(_ context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	memory, r := m.chip.Memories[0], region.Span(address, uint64(len(data)))
	word := max(memory.WriteSize, 1)
	m.log = append(m.log, fmt.Sprintf("write %X-%X", r.Start, r.End))
	m.require(r == r.Align(word) && !r.Empty(), "%s is not whole words", r)
	m.require(!memory.WritesFromStart || address == 0, "%s does not begin at the start", r)
	switch memory.Erase {
	case flash.EraseByWrite:
		for _, sector := range memory.Sectors {
			if sector.Overlaps(r) {
				m.require(r.Covers(sector.Range), "%s is not whole sectors", r)
				m.blank(sector.Range)
			}
		}
	case flash.EraseAllByWrite:
		m.blank(memory.Range)
	case flash.EraseBySector:
		m.require(bytes.Count(m.cells[r.Start:r.End], []byte{memory.Erased}) == len(data), "%s was not erased", r)
		m.checkBlocks(r, data)
	}
	if m.dies() {
		return errKilled
	}
	copy(m.cells[address:], data)
	progress(len(data))
	return nil
}

// checkBlocks allows a write to end inside a block only at a sector's edge, or
// for the sake of a kept word with ECC.
func (m *model) checkBlocks(r region.Range, data []byte) {
	memory := m.chip.Memories[0]
	if memory.WritesFromStart {
		return
	}
	word := max(memory.WriteSize, 1)
	spared := func(address uint64) bool { return memory.WriteOnce && m.kept.Overlaps(region.Span(address, word)) }
	edge := func(address uint64) bool {
		return address%cmp.Or(memory.BlockSize, 256) == 0 || slices.ContainsFunc(memory.Sectors, func(s flash.Sector) bool { return s.End == address })
	}
	m.require((edge(r.Start) || spared(r.Start-word)) && (edge(r.End) || spared(r.End)), "%s is not whole blocks", r)
	for offset := uint64(0); offset < r.Len(); offset += word {
		blank := bytes.Count(data[offset:][:word], []byte{memory.Erased}) == int(word)
		m.require(!blank || !spared(r.Start+offset), "spent the blank word at 0x%X", r.Start+offset)
	}
}
