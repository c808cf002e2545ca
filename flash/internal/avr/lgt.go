package avr

import (
	"context"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

const (
	atmega328P = 0x1E950F
	// lgtFlashSize ends with the loader and the flash that stands in for an EEPROM.
	lgtFlashSize, lgtLoaderStart = 0x8000, 0x7400
	lgtEraseSize                 = 1 << 10
)

var (
	lgtVersion = [2]byte{5, 0}
	// lgtVectors are the reset and watchdog vectors. The loader puts a jump to
	// itself in the first, and moves the program's own to the second.
	lgtVectors = region.NewSet(region.Span(0, 4), region.Span(24, 4))
)

// lgtLoader is the loader of an LGT8F328P. The chip is sold on Nano clones and
// gives an ATmega328P's signature, but it has no boot section, and the first
// write into each KiB after a reset erases that whole KiB.
type lgtLoader struct {
	// written holds the pages since the last reset.
	written region.Set
	// knowsVectors outlasts a reset, as the loader's RAM does.
	knowsVectors bool
}

// unmaskClone tells an LGT8F328P from an ATmega328P with the true Optiboot 5.0,
// which keeps its version in the last word of flash.
func (s *stk500v1) unmaskClone(ctx context.Context, found identity, version [2]byte) (identity, error) {
	knowsVectors := s.clone != nil && s.clone.knowsVectors
	if s.clone = nil; version != lgtVersion || found.chipID() != atmega328P {
		return found, nil
	}
	var last [wordSize]byte
	if err := s.read(ctx, region.Flash, lgtFlashSize-wordSize, last[:]); err != nil {
		return identity{}, err
	}
	if [2]byte{last[1], last[0]} != version {
		s.clone, found.loader = &lgtLoader{knowsVectors: knowsVectors}, found.loader+" for the LGT8F328P"
	}
	return found, nil
}

func (*lgtLoader) describe(program *flash.Memory) {
	geometry := boards.Memory{Size: lgtFlashSize, Sectors: []boards.SectorRun{{Size: lgtEraseSize}}}
	program.Range, program.Sectors = geometry.Range(), geometry.Layout()
	loader := region.Region{Name: "the LGT8F328P's bootloader", Range: region.Range{Start: lgtLoaderStart, End: lgtFlashSize}}
	program.Reserved = append([]region.Region{loader}, program.Reserved...)
}

// vouchFor refuses bytes that were read, if the loader made them up: it answers
// for the two vectors from RAM, which holds them only once they have been written.
func (l *lgtLoader) vouchFor(r region.Range) error {
	if !l.knowsVectors && lgtVectors.Overlaps(r) {
		return fmt.Errorf("%w below 0x%X, where the loader of an LGT8F328P shows the vectors only just after writing them; the rest can be read",
			flash.ErrUnreadable, lgtVectors.Bounds().End)
	}
	return nil
}

// prepareClone resets the loader before a page is written for a second time,
// because nothing else makes it erase that page again.
func (s *stk500v1) prepareClone(ctx context.Context, page region.Range) error {
	if s.clone.written.Overlaps(page) {
		if _, err := s.enter(ctx); err != nil {
			return err
		}
	}
	if s.clone == nil {
		return fmt.Errorf("%w: it is no longer an LGT8F328P's", errOutOfStep)
	}
	s.clone.written = s.clone.written.Union(region.Set{page})
	s.clone.knowsVectors = s.clone.knowsVectors || page.Start == 0
	return nil
}
