package flash

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Under an uncertain layout an erase may hit anything, or miss what it was meant
// for. This file has the checks that follow from that.

func cannotWatch(watch region.Set) string {
	return fmt.Sprintf("the bytes at %s cannot be backed up or checked, because this device cannot be read; "+
		"they are not written, and are safe if its sectors are as it describes them", watch.Bounds())
}

// readWatched adds the watched bytes to those that are backed up and verified.
func (s *Session) readWatched(ctx context.Context, plan *Plan, step *Step) error {
	watched, err := s.readOwned(ctx, step.Memory, step.Watch)
	switch {
	case errors.Is(err, ErrUnreadable) && len(step.restore) > 0:
		return cannotKeep(step.restore, err)
	case errors.Is(err, ErrUnreadable):
		plan.Warnings, step.Watch = append(plan.Warnings, cannotWatch(step.Watch)), nil
		return nil
	case err != nil:
		return err
	}
	return errors.Join(step.precious.Merge(watched), step.content.Merge(watched))
}

// samples returns a little of what image has in each sector of set, chosen to
// show whether that sector has been erased.
func (m Memory) samples(image *hex.Image, set region.Set) region.Set {
	var samples []region.Range
	for _, sector := range m.sectorsOf(set) {
		for _, r := range set.Intersect(region.Set{sector.Range}) {
			if offset := m.firstProgrammed(image.Read(r, m.Erased)); offset >= 0 {
				samples = append(samples, region.Span(r.Start+uint64(offset), probeSize).Intersect(r))
				break
			}
		}
	}
	return region.NewSet(samples...)
}

// putBack restores the watched bytes that are gone. It comes before the image is
// written, so that no program starts without them. Its samples need not find
// every loss, as verification looks at each byte.
func (w *writer) putBack(ctx context.Context) error {
	lost := finding{wrong: w.suspects}
	if err := w.examiner.examine(ctx, &lost, w.memory.samples(w.step.content, w.step.Watch), false); err != nil {
		return err
	}
	for _, sector := range w.memory.sectorsOf(lost.wrong) {
		if err := w.putBackSector(ctx, sector); err != nil {
			return err
		}
	}
	w.suspects = nil
	return nil
}

func (w *writer) putBackSector(ctx context.Context, sector Sector) error {
	if !w.memory.usable().Covers(sector.Range) {
		return nil // it is shared with the bootloader, so the loss can only be reported
	}
	data, err := w.readSurely(ctx, w.memory, sector.Range)
	if err != nil {
		return err
	}
	present := new(hex.Image)
	_ = present.Add(sector.Start, data) // nothing can conflict
	lost := present.Conflicts(w.step.content)
	if len(lost) == 0 {
		return nil
	}
	wanted := present.Clone()
	for segment := range w.step.content.Chunks(sector.Range) {
		_ = wanted.Write(segment.Address, segment.Data) // it lies within the sector
	}
	w.beginChange()
	runs := region.Set{sector.Range}
	if w.memory.Erase == EraseBySector {
		// Blank blocks are written as they are: a further erase could go astray too.
		if blocks := w.memory.blocksOf(lost).Intersect(runs); len(w.memory.programmedWords(present, blocks)) == 0 {
			runs = blocks
		} else if err := w.device.Erase(ctx, w.memory.Space, []Sector{sector}, func(int) {}); err != nil {
			return deviceError(err)
		}
		runs = w.memory.worthWriting(wanted, runs, w.step.Watch)
	}
	for _, r := range runs {
		if err := w.device.Write(ctx, w.memory.Space, r.Start, wanted.Read(r, w.memory.Erased), func(bytes int) { w.result.Written += uint64(bytes) }); err != nil {
			return deviceError(err)
		}
	}
	w.result.Kept += lost.Subtract(w.rescued).Len()
	w.rescued = w.rescued.Union(lost)
	return nil
}

// warnOfRescue tells of the watched bytes that this run's own changes have hit.
func (w *writer) warnOfRescue() {
	if hit := w.rescued.Subtract(w.step.restore); len(hit) > 0 {
		w.warn("flashing also hit the kept bytes at %s, which were written back: the chip's sectors are not as described, "+
			"so data that is not preserved may be gone; check the board and its bank option", hit.Bounds())
	}
}

// errEraseMissed says that an erase has left old data in place.
var errEraseMissed = errors.New("erasing left the old data")

// checkErased keeps words with ECC from being written twice, which would ruin
// kept bytes that the erase had spared. Where only some sectors are rewritten,
// their old content is likely to resemble the new, which gives further samples.
func (w *writer) checkErased(ctx context.Context, erased region.Set) error {
	if !w.memory.strays() || !w.memory.WriteOnce || w.memory.Unreadable {
		return nil
	}
	samples := w.memory.samples(w.step.precious, erased)
	if !slices.Equal(erased, w.scope) {
		samples = samples.Union(w.memory.samples(w.step.content, erased))
	}
	var left finding
	err := w.newExaminer(w.memory, new(hex.Image)).examineSurely(ctx, &left, samples, false)
	switch {
	case errors.Is(err, ErrUnreadable):
		return nil
	case err == nil && len(left.wrong) > 0:
		return fmt.Errorf("%w at 0x%08X", errEraseMissed, left.wrong[0].Start)
	}
	return err
}

// settleAll verifies again each memory that a change to another may have harmed.
func (e *execution) settleAll(ctx context.Context, writers []*writer) error {
	for range len(writers) * mostRepairs {
		stale := slices.IndexFunc(writers, func(w *writer) bool { return w.seenAt != e.changes })
		if stale < 0 {
			return nil
		}
		if err := writers[stale].settle(ctx, nil); err != nil {
			return err
		}
	}
	e.result.State = Incomplete
	return problem.Refused("verify-failed", "verification failed: writing one memory of the chip keeps destroying another").WithHint(layoutHint)
}
