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
	// A hash costs little beside a write, so that step grows slowly, and no further than longestHashStride.
	hashBackOff       = 2
	longestHashStride = 16
	// Each question that finds no change makes the next this many times as long.
	questionGrowth = 4
	// From this size a spot check is too small beside its sector to matter.
	largeSector = 4 << 10
)

// findChanges returns the part of the scope that the chip may not hold yet.
// Whatever it leaves out has been read or hashed in full, and found equal.
func (w *writer) findChanges(ctx context.Context) (region.Set, error) {
	if !w.step.Compare || len(w.scope) == 0 {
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
	sectors := reversed(w.step.Sectors)
	unchanged, err := w.unchangedRun(ctx, sectors, false)
	return rangesOf(sectors[unchanged:]), err
}

func reversed(sectors []Sector) []Sector {
	sectors = slices.Clone(sectors)
	slices.Reverse(sectors)
	return sectors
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
	previous, stride := -1, 1
	for i := 0; i < len(sectors); {
		ahead, err := w.unchangedRun(ctx, sectors[i:], false)
		if err != nil {
			return nil, err
		}
		if ahead > 0 {
			behind, err := w.unchangedRun(ctx, reversed(sectors[previous+1:i]), true)
			if err != nil {
				return nil, err
			}
			unchanged = append(unchanged, sectors[i-behind:i+ahead]...)
			i, stride = i+ahead, 1
		}
		if previous, i = i, i+stride; w.hashes(w.memory) {
			stride = min(stride*hashBackOff, longestHashStride)
		} else {
			stride *= probeBackOff
		}
	}
	return rangesOf(sectors).Subtract(rangesOf(unchanged)), nil
}

// unchangedRun counts the sectors that come before the first changed one.
func (w *writer) unchangedRun(ctx context.Context, sectors []Sector, likely bool) (int, error) {
	if w.hashes(w.memory) {
		if run, err := w.hashedRun(ctx, sectors); !errors.Is(err, ErrNoHash) {
			return run, err
		}
	}
	for i, sector := range sectors {
		if same, err := w.holds(ctx, sector, likely || i > 0); err != nil || !same {
			return i, err
		}
	}
	return len(sectors), nil
}

// hashedRun asks about ever more sectors at once, and then halves the group that
// differs. Only that group is hashed twice.
func (w *writer) hashedRun(ctx context.Context, sectors []Sector) (int, error) {
	// The first suspects sectors after the run are known to hold a change.
	run, count, suspects := 0, 1, 0
	for run < len(sectors) && suspects != 1 {
		if count = min(count, len(sectors)-run); suspects > 0 {
			count = suspects / 2
		}
		group := rangesOf(sectors[run:][:count])
		if count > 1 && group.Len() > longestQuestion && suspects == 0 {
			count /= 2
			continue
		}
		switch same, err := w.examiner.matches(ctx, group); {
		case err != nil:
			return 0, err
		case same:
			w.meter.advance(int(group.Len()))
			run, count, suspects = run+count, count*questionGrowth, max(suspects-count, 0)
		default:
			suspects = count
		}
	}
	return run, nil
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
	offset := uint64(max(w.memory.firstProgrammed(expected), 0))
	return region.Span(sector.Start+offset-offset%size, size).Intersect(sector.Range)
}

// spotChecks returns a little of the skipped sectors that an erase could have hit
// by mistake: the neighbours of dirty ones, in case sectors are larger than the
// layout says, and large ones, whose numbering varies with the bank option.
// A hash takes in the whole of a neighbour for the same one question.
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
		expected := w.expected(sector.Range)
		if w.memory.isBlank(expected) {
			continue
		}
		suspect := afterDirty
		if below, afterDirty = sector.Range, false; !w.hashes(w.memory) {
			below, suspect = w.telltale(sector, expected), suspect || sector.Len() >= largeSector
		}
		if suspect {
			spots = append(spots, below)
		}
	}
	return region.NewSet(spots...)
}
