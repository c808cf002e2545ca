package dfusim

import (
	"fmt"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/region"
)

// The times of a serial NOR flash.
const (
	plainEraseTime    = 45 * time.Millisecond
	plainProgramByte  = 3 * time.Microsecond
	plainManifestTime = 100 * time.Millisecond
)

// stm32duinoOrigins are where the Blue Pill's usual bootloader puts a stream, by alternate setting.
var stm32duinoOrigins = []uint64{0, 0x08005000, 0x08002000}

// unoR4Vectors stands for the start of that board's bootloader: a stack pointer and a reset vector.
var unoR4Vectors = []byte{0x00, 0x7F, 0x00, 0x20, 0x41, 0x1A, 0x00, 0x00}

// plainDFU is a DFU 1.1 bootloader that erases each page as the stream reaches it.
type plainDFU struct {
	*dfuMachine
	// room is the flash without the bootloader.
	room      region.Range
	position  uint64
	nextBlock uint16
}

func newPlainDFU(m *dfuMachine) *plainDFU {
	m.name, m.serial, m.settings = "DFU bootloader", utf16Bytes("0001"), []string{"Application"}
	m.functional.Version, m.functional.TransferSize = dfuspec.VersionDFU11, 1024
	if ids := m.bus.Board.USB; len(ids) > 0 {
		m.id = ids[0]
	}
	switch {
	case m.bus.HasFault(faultSelfStart), m.bus.HasFault(faultHastyLeave):
		m.functional.Attributes |= dfuspec.WillDetach
	case !m.bus.HasFault(faultWaitReset):
		m.functional.Attributes |= dfuspec.ManifestationTolerant
	}
	if m.bus.HasFault(faultTwoAlternates) {
		m.settings = []string{"RAM", "Application"}
	}
	if m.bus.HasFault(faultSTM32duino) {
		m.id, m.name, m.settings = boards.USBID{Vendor: 0x1EAF, Product: 0x0003}, "Maple 003", []string{"STM32duino bootloader v1.0  ERROR. Upload to RAM not supported."}
		for _, origin := range stm32duinoOrigins[1:] {
			m.settings = append(m.settings, fmt.Sprintf("STM32duino bootloader v1.0  Upload to Flash 0x%X", origin))
		}
		m.functional.Attributes &^= dfuspec.ManifestationTolerant
	}
	room := region.Set{m.bus.Flash.Range}.Subtract(region.NewSet(m.bus.Board.Bootloader.Range())).Bounds()
	return &plainDFU{dfuMachine: m, room: room}
}

// advance checks that blocks are numbered from zero without a gap.
func (p *plainDFU) advance(block uint16) error {
	if p.state == dfuspec.Idle {
		if p.bus.HasFault(faultSTM32duino) {
			p.room.Start = stm32duinoOrigins[p.alternate]
		}
		p.position, p.nextBlock = p.room.Start, 0
	}
	if block != p.nextBlock || strings.Contains(p.settings[p.alternate], "RAM") {
		return p.forbid("sent block %d to %s, where block %d of the application was due", block, p.settings[p.alternate], p.nextBlock)
	}
	p.nextBlock++
	return nil
}

func (p *plainDFU) download(block uint16, data []byte) (dfuJob, error) {
	return func() (dfuspec.Status, time.Duration) {
		span, flash := region.Span(p.position, uint64(len(data))), p.bus.Flash
		if !p.room.Covers(span) {
			return dfuspec.BadAddress, 0
		}
		if !p.bus.BeginWrite() {
			return dfuspec.OK, 0
		}
		took := time.Duration(len(data)) * plainProgramByte
		for _, page := range flash.Sectors {
			if usable := page.Intersect(p.room); !usable.Empty() && span.Contains(usable.Start) {
				flash.Erase(usable)
				took += plainEraseTime
			}
		}
		flash.Program(p.position, data)
		p.position = span.End
		return dfuspec.OK, took
	}, p.advance(block)
}

// upload gives the whole flash, not only the firmware.
func (p *plainDFU) upload(block uint16, length int) ([]byte, error) {
	if err := p.advance(block); err != nil {
		return nil, err
	}
	// An UNO R4 uploads from the start of the flash, and so its bootloader first.
	ownStart := p.id == unoR4 && block == 0
	if ownStart {
		p.position = p.bus.Flash.Start
	}
	span := region.Span(p.position, uint64(length)).Intersect(region.Range{Start: p.position, End: p.room.End})
	if span.Empty() {
		return nil, nil
	}
	p.position = span.End
	data := p.bus.Flash.Read(span)
	if ownStart {
		copy(data, unoR4Vectors)
	}
	return data, nil
}

func (p *plainDFU) conclude() dfuJob {
	return func() (dfuspec.Status, time.Duration) {
		if p.functional.Has(dfuspec.WillDetach) {
			p.bus.Leave(plainManifestTime, false)
		}
		return dfuspec.OK, plainManifestTime
	}
}
