package probesim

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/region"
)

const (
	cpuID       = 0xE000ED00
	debugStatus = 0xE000EDF0
	coreHalted  = 1 << 17
	coreLockup  = 1 << 19
	// revision stands for the bits that an ID register has beside the ID.
	revision = 0x10036000
)

func (s *server) gone() bool {
	return s.HasFault(faultChipGone) && s.reads >= s.FaultNumber(faultChipGone)
}

func (s *server) reachable() bool { return s.attached && !s.HasFault(faultNoChip) && !s.gone() }

// registers are the bytes outside the flash that can be read.
func (s *server) registers() map[uint64]byte {
	bytes := map[uint64]byte{}
	place := func(address uint64, value []byte) {
		for i, b := range value {
			bytes[address+uint64(i)] = b
		}
	}
	word := func(address uint64, value uint32) { place(address, binary.LittleEndian.AppendUint32(nil, value)) }
	word(cpuID, 0x411FC231)
	switch {
	case !s.running:
		word(debugStatus, coreHalted)
	case s.HasFault(faultLockup):
		word(debugStatus, coreLockup)
	default:
		word(debugStatus, 1)
	}
	if probe := s.Board.Probe; len(probe.IDRegisters) > 0 {
		word(uint64(probe.IDRegisters[0]), uint32(s.Board.ChipID)|(revision-uint32(probe.ID(revision))))
	}
	if s.Protected() {
		return bytes
	}
	if size := uint64(s.Board.STM32.SizeRegister); size != 0 {
		word(size&^3, uint32(s.Flash.Len()>>10)<<(size%4*8))
	}
	id := make([]byte, simchip.UniqueIDSize)
	_, _ = hex.Decode(id, []byte(s.UniqueID())) // an ID that was edited badly ends in zeros
	for i, address := range s.Board.UniqueIDWords() {
		place(uint64(address), id[4*i%len(id):][:4])
	}
	return bytes
}

// fetch reads the chip itself, and gives nil if that fails.
func (s *server) fetch(r region.Range) []byte {
	inFlash := !r.Empty() && s.Flash.Covers(r)
	if inFlash {
		s.reads++
	}
	switch {
	case !s.reachable() || inFlash && s.Protected():
		return nil
	case inFlash && s.FaultAt(faultZeroGlitch, s.reads):
		return make([]byte, r.Len())
	case inFlash:
		return s.Flash.Read(r)
	}
	var data []byte
	for registers := s.registers(); !r.Empty(); r.Start++ {
		b, exists := registers[r.Start]
		if !exists {
			return nil
		}
		data = append(data, b)
	}
	return data
}

func (s *server) read(r region.Range) string {
	if r.Len() > uint64(s.packetSize)/2 {
		s.Violation("asked for %d bytes, which do not fit a packet", r.Len())
		return "E01"
	}
	if s.longestRead != 0 {
		r.End = min(r.End, r.Start+s.longestRead)
	}
	if s.HasFault(faultELF) && s.elf.Ranges().Covers(r) {
		return hex.EncodeToString(s.elf.Read(r, 0))
	}
	if s.cache.Ranges().Covers(r) {
		return hex.EncodeToString(s.cache.Read(r, 0))
	}
	data := s.fetch(r)
	switch {
	case data == nil && s.zeros:
		data = make([]byte, r.Len())
	case data == nil:
		return s.failedRead
	case s.caches && s.Flash.Covers(r):
		_ = s.cache.Write(r.Start, data) // it lies within the flash
	}
	return hex.EncodeToString(data)
}

// list prints words as pyOCD's read32 does.
func (s *server) list(arguments string) (string, bool) {
	var address, size uint32
	if _, err := fmt.Sscanf(arguments, "%v %v", &address, &size); err != nil || size%4 != 0 {
		return "", false
	}
	data := s.fetch(region.Span(uint64(address), uint64(size)))
	var text strings.Builder
	for at := 0; at < len(data); at += 4 {
		if at%16 == 0 {
			fmt.Fprintf(&text, "%08x: ", int64(address)+int64(at))
		}
		fmt.Fprintf(&text, " %08x", binary.LittleEndian.Uint32(data[at:]))
		if at%16 == 12 || at+4 == len(data) {
			text.WriteString("    |.:|. ...|\n")
		}
	}
	return text.String(), data != nil
}

func (s *server) crc(r region.Range) string {
	if s.crcFormat == "" || s.HasFault(faultNoCRC) {
		return s.crcReply
	}
	if !s.reachable() || s.Protected() || r.Empty() || !s.Flash.Covers(r) {
		return "E0E"
	}
	crc := ^uint32(0)
	for _, b := range s.Flash.Read(r) {
		crc ^= uint32(b) << 24
		for range 8 {
			crc = crc<<1 ^ crc>>31*0x04C11DB7
		}
	}
	s.Stats.BytesRead -= int(r.Len()) // none of them crossed the wire
	return fmt.Sprintf(s.crcFormat, crc)
}

func (s *server) sendMap(window region.Range) string {
	switch {
	case !strings.Contains(s.features, withMap):
		return ""
	case !s.attached:
		return "E01"
	}
	var shift uint64
	if s.HasFault(faultShiftedMap) {
		shift = s.Flash.Start
	}
	document := `<?xml version="1.0"?><!DOCTYPE memory-map PUBLIC "+//IDN gnu.org//DTD GDB Memory Map V1.0//EN" "gdb-memory-map.dtd"><memory-map>`
	for rest := s.Flash.Sectors; len(rest) > 0; {
		count := 1
		for count < len(rest) && rest[count].Len() == rest[0].Len() {
			count++
		}
		document += fmt.Sprintf(`<memory type="flash" start="%#x" length="%#x"><property name="blocksize">%#x</property></memory>`,
			rest[0].Start+shift, uint64(count)*rest[0].Len(), rest[0].Len())
		rest = rest[count:]
	}
	document += `<memory type="ram" start="0x20000000" length="0x5000"/></memory-map>`
	if window = window.Intersect(region.Span(0, uint64(len(document)))); window.Empty() {
		return "l"
	}
	return "m" + document[window.Start:window.End]
}
