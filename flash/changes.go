package flash

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/region"
)

const (
	// probeSize is enough to tell other firmware, and costs little on a serial line.
	probeSize = 16
	// A slow line reads at most this much blank space beyond a sector's own data
	// to prove it unchanged. Past that, erasing and writing is quicker.
	spareReading = 4 << 10
	// Each further changed sector in a row widens the step to the next probe by this factor.
	probeBackOff = 4
	// From this size a spot check is too small beside its sector to matter.
	largeSector = 4 << 10
)

// findChanges returns the part of the scope that the chip may not hold yet.
// Whatever it leaves out has been read in full, and found equal.
func (w *writer) findChanges(ctx context.Context) (region.Set, error) {
	if !w.step.Compare {
		return w.scope, nil
	}
	w.meter.begin(Comparing, w.scope.Len(), compareShare)
	find := w.changedSectors
	switch {
	case w.memory.inPlace():
		find = w.changedWords
	case w.memory.WritesFromStart:
		find = w.lastChangedSector
	}
	changed, err := find(ctx)
	if errors.Is(err, ErrUnreadable) {
		return w.scope, nil
	}
	return changed, err
}

// changedWords reads everything: such memories are small, and slow to write.
func (w *writer) changedWords(ctx context.Context) (region.Set, error) {
	var changed region.Set
	for _, r := range w.scope {
		data, err := w.read(ctx, w.memory, r, false)
		if err != nil {
			return nil, err
		}
		changed = append(changed, differing(r.Start, w.expected(r), data)...)
	}
	return changed, nil
}

// lastChangedSector looks from the top, as everything below a change is written anyway.
func (w *writer) lastChangedSector(ctx context.Context) (region.Set, error) {
	for i, sector := range slices.Backward(w.step.Sectors) {
		if same, err := w.holds(ctx, sector, i < len(w.step.Sectors)-1); err != nil || !same {
			return region.Set{sector.Range}, err
		}
	}
	return nil, nil
}

// changedSectors probes ever more rarely while it meets only changes, so that a
// blank chip costs a handful of probes. When it meets an unchanged sector, it
// goes back over those that it passed.
func (w *writer) changedSectors(ctx context.Context) (region.Set, error) {
	sectors := w.step.Sectors
	if w.memory.EmptyCheck && sectors[0].Overlaps(w.memory.firstWord()) {
		// The first sector is rewritten if any other is, so it is read only if none is.
		if changed, err := w.gallop(ctx, sectors[1:]); err != nil || len(changed) > 0 {
			return changed, err
		}
		sectors = sectors[:1]
	}
	return w.gallop(ctx, sectors)
}

func (w *writer) gallop(ctx context.Context, sectors []Sector) (region.Set, error) {
	var unchanged []Sector
	previous, stride, hopeful := -1, 1, false
	for i := 0; i < len(sectors); {
		same, err := w.holds(ctx, sectors[i], hopeful)
		if err != nil {
			return nil, err
		}
		if hopeful = same; !same {
			previous, i, stride = i, i+stride, stride*probeBackOff
			continue
		}
		for back := i; same; {
			unchanged = append(unchanged, sectors[back])
			if back--; back == previous {
				break
			}
			if same, err = w.holds(ctx, sectors[back], true); err != nil {
				return nil, err
			}
		}
		previous, i, stride = i, i+1, 1
	}
	return rangesOf(sectors).Subtract(rangesOf(unchanged)), nil
}

// holds reports whether a sector is exactly as rewriting would leave it, blank
// parts included. It stops at the first difference, and unless a match is
// likely it starts with a small probe.
func (w *writer) holds(ctx context.Context, sector Sector, likely bool) (bool, error) {
	expected := w.expected(sector.Range)
	if !w.memory.FastReads && sector.Len() > 2*w.filled.Intersect(region.Set{sector.Range}).Len()+spareReading {
		return false, nil
	}
	var probe region.Set
	if !likely {
		probe = region.NewSet(w.telltale(sector, expected))
	}
	for _, r := range slices.Concat(probe, region.Set{sector.Range}.Subtract(probe)) {
		chunk := w.memory.blockSize()
		if w.memory.FastReads {
			chunk = r.Len() // starting a read costs more than going on with it
		}
		for start := r.Start; start < r.End; start += chunk {
			part := region.Span(start, chunk).Intersect(r)
			data, err := w.read(ctx, w.memory, part, false)
			if err != nil || !bytes.Equal(data, expected[part.Start-sector.Start:][:part.Len()]) {
				return false, err
			}
		}
	}
	w.meter.advance(int(sector.Len()))
	return true, nil
}

// telltale is a small part of a sector that shows whether it has been erased.
func (w *writer) telltale(sector Sector, expected []byte) region.Range {
	size := uint64(probeSize)
	if w.memory.FastReads {
		size = w.memory.blockSize()
	}
	offset := uint64(max(slices.IndexFunc(expected, func(b byte) bool { return b != w.memory.Erased }), 0))
	return region.Span(sector.Start+offset-offset%size, size).Intersect(sector.Range)
}

// spotChecks returns a little of the skipped sectors that an erase could have hit
// by mistake: the neighbours of dirty ones, in case sectors are larger than the
// layout says, and large ones, whose numbering varies with the bank option.
func (w *writer) spotChecks(dirty region.Set) region.Set {
	if w.memory.inPlace() {
		return nil
	}
	var spots []region.Range
	var below region.Range // in the last skipped sector that is not blank
	afterDirty := false
	for _, sector := range w.step.Sectors {
		if dirty.Overlaps(sector.Range) {
			spots, afterDirty = append(spots, below), true
			continue
		}
		if expected := w.expected(sector.Range); !w.memory.isBlank(expected) {
			if below = w.telltale(sector, expected); afterDirty || sector.Len() >= largeSector {
				spots = append(spots, below)
			}
			afterDirty = false
		}
	}
	return region.NewSet(spots...)
}
