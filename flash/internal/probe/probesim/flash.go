package probesim

import (
	"slices"
	"time"

	image "github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// The times are an STM32F1's.
const (
	eraseTime   = 20 * time.Millisecond
	programTime = 26 * time.Microsecond
)

func (s *server) flashCommand(do func() bool) string {
	switch {
	case s.programs == atReset:
		return ""
	case s.reachable() && !s.Protected() && do(), s.hidesFailure:
		return "OK"
	}
	return "E05"
}

// sectorsOf widens set to whole sectors.
func (s *server) sectorsOf(set region.Set) []region.Range {
	var sectors []region.Range
	for _, sector := range s.Flash.Sectors {
		if set.Overlaps(sector.Range) {
			sectors = append(sectors, sector.Range)
		}
	}
	return sectors
}

func (s *server) eraseSectors(set region.Set) {
	for _, sector := range s.sectorsOf(set) {
		s.Flash.Erase(sector)
		s.Busy(eraseTime)
	}
}

func (s *server) erase(r region.Range) bool {
	if r.Empty() {
		s.Violation("erased nothing, which OpenOCD takes for the whole bank")
		r = s.Flash.Range
	}
	if region.NewSet(s.sectorsOf(region.Set{r})...).Bounds() != r {
		s.Violation("erased %s, which is not made of sectors", r)
		return false
	}
	if s.eraseDropsWrites {
		s.waiting = image.Image{}
	}
	if s.erased = append(s.erased, r); s.erases == atOnce {
		s.eraseSectors(region.Set{r})
	}
	return true
}

func (s *server) write(address uint64, data []byte) bool {
	r := region.Span(address, uint64(len(data)))
	switch {
	case !s.BeginWrite():
		return false
	case !s.Flash.Covers(r):
		s.Violation("wrote %s, which is no flash", r)
		return true // and the data is dropped
	case (s.padsErased || s.needsAttach) && !slices.ContainsFunc(s.erased, func(erased region.Range) bool { return erased.Covers(r) }):
		s.Violation("wrote %s, which no single erase of the batch covers", r)
		return false
	}
	_ = s.elf.Write(address, data) // it lies within the flash
	if s.programs == atOnce {
		s.program(address, data)
		return true
	}
	return s.waiting.Add(address, data) == nil
}

func (s *server) plainWrite(address uint64, data []byte) string {
	if len(data) == 0 || s.programs == atReset && s.reachable() && !s.Protected() && s.write(address, data) {
		return "OK"
	}
	return "E0E"
}

func (s *server) program(address uint64, data []byte) {
	s.Flash.Program(address, data)
	s.Busy(time.Duration(len(data)) * programTime)
}

// done ends a batch.
func (s *server) done() bool {
	erased, waiting := region.NewSet(s.erased...), s.waiting
	s.erased, s.waiting = nil, image.Image{}
	programmed := waiting.Ranges()
	if len(programmed) == 0 && s.needsData {
		s.Violation("ended a batch that has no data")
		return false
	}
	switch s.erases {
	case atDone:
		s.eraseSectors(erased)
	case whereWritten, atReset:
		s.eraseSectors(programmed)
	}
	if s.padsErased {
		programmed = erased
	}
	for _, r := range programmed {
		s.program(r.Start, waiting.Read(r, s.Flash.Geometry.Erased()))
	}
	return true
}
