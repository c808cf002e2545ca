package flash

import (
	"context"
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/region"
)

// Each phase's share of the progress that is still to be made.
const (
	compareShare = 0.9
	eraseShare   = 0.1
	writeShare   = 0.5
	verifyShare  = 0.97
)

const (
	// mostRepairs allows for a wrong bit, harm that its repair does next door, and one more mishap.
	mostRepairs = 3
	// shortGap is about what a further command costs on a serial line, in bytes.
	shortGap = 32
)

// writer carries out one Step.
type writer struct {
	*execution
	step   Step
	memory Memory
	// scope is every address whose content the step decides, and filled the part
	// that has image data or kept bytes. The rest is to be blank.
	scope, filled region.Set
	// last says that the chip is complete once this step is.
	last     bool
	examiner examiner
	// suspects are watched bytes that may have been lost, and rescued those that were put back.
	suspects, rescued region.Set
	// seenAt is the execution's count of changes at the last verification.
	seenAt int
}

func newWriter(e *execution, step Step, last bool) *writer {
	w := &writer{
		execution: e, step: step, memory: step.Memory, filled: step.content.Ranges().Subtract(step.Watch), last: last,
		examiner: e.newExaminer(step.Memory, step.content), suspects: step.restore,
	}
	w.scope = step.Data.Union(step.Keep).Union(step.Lost)
	if w.memory.Erase == EraseAllByWrite {
		// The stream ends with the last byte that matters.
		needed := step.Data.Union(w.memory.programmedWords(step.content, w.filled))
		w.scope = w.memory.align(region.Set{{Start: w.memory.Start, End: needed.Bounds().End}}, w.memory.wordSize())
	}
	return w
}

func (w *writer) expected(r region.Range) []byte { return w.examiner.expected(r) }

// firstSector holds the word that an empty check looks at, if the step writes that.
func (w *writer) firstSector() region.Set {
	return rangesOf(w.memory.sectorsOf(region.Set{w.memory.firstWord()}.Intersect(w.scope)))
}

// widen returns all that has to be rewritten for the sake of changed.
func (w *writer) widen(changed region.Set) region.Set {
	if len(changed) > 0 && w.memory.EmptyCheck {
		changed = changed.Union(w.firstSector())
	}
	return w.memory.disturbedBy(changed).Intersect(w.scope)
}

func (w *writer) run(ctx context.Context) error {
	changed, err := w.findChanges(ctx)
	if err != nil {
		return err
	}
	dirty := w.widen(changed)
	w.count(dirty)
	if len(dirty) == 0 && len(w.suspects) == 0 {
		return nil
	}
	return w.settle(ctx, dirty)
}

// settle rewrites dirty, and then whatever turns out wrong, until all is right.
func (w *writer) settle(ctx context.Context, dirty region.Set) error {
	var previous region.Set
	for repairs := 0; ; repairs++ {
		// Erasing the whole scope may do what erasing a part of it did not.
		canWiden := w.memory.strays() && !slices.Equal(dirty, w.scope)
		switch err := w.rewrite(ctx, dirty); {
		case errors.Is(err, ErrRewrite) && repairs < mostRepairs:
			w.repairing(dirty, err.Error())
			continue
		case errors.Is(err, errEraseMissed) && canWiden && repairs < mostRepairs:
			dirty = w.skipNothing()
			w.repairing(dirty, err.Error())
			continue
		case errors.Is(err, errEraseMissed):
			return w.verifyFailed(err)
		case err != nil:
			return err
		}
		wrong, err := w.verify(ctx, dirty, repairs > 0)
		if err != nil || wrong == nil {
			w.seenAt = w.changes
			return err
		}
		w.result.State = Incomplete
		stuck := slices.Equal(wrong.Ranges, previous)
		if repairs == mostRepairs || w.memory.Erase == EraseNever || stuck && !canWiden {
			return w.giveUp(ctx, wrong)
		}
		previous, w.suspects = wrong.Ranges, wrong.Ranges.Intersect(w.step.Watch)
		if harmed := wrong.Ranges.Subtract(w.step.Watch); stuck || len(harmed.Subtract(dirty)) > 0 {
			dirty = w.skipNothing() // erasing does not reach where the layout says
		} else {
			dirty = w.widen(harmed)
		}
		w.repairing(dirty, wrong.String())
	}
}

// skipNothing returns the whole scope, for rewriting.
func (w *writer) skipNothing() region.Set {
	w.result.Skipped, w.result.SectorsSkipped = 0, 0
	return w.scope
}

func (w *writer) count(dirty region.Set) {
	w.result.Skipped += w.step.Data.Subtract(dirty).Len()
	if !w.memory.inPlace() {
		rewritten := len(w.memory.sectorsOf(dirty))
		w.result.SectorsErased += rewritten
		w.result.SectorsSkipped += len(w.memory.sectorsOf(w.scope)) - rewritten
		w.result.Kept += w.step.Keep.Intersect(dirty).Len()
	}
}

func (w *writer) repairing(dirty region.Set, cause string) {
	again := dirty.Union(w.suspects)
	w.result.SectorsRepaired += len(w.memory.sectorsOf(again))
	if len(again) > 0 {
		w.warn("%s; wrote %s again", cause, again.Bounds())
	}
}

// beginChange comes before anything is erased or written.
func (w *writer) beginChange() {
	w.result.State = Incomplete
	w.changes++
}

// rewrite erases all of dirty before it writes any of it, in case sectors are
// larger than they claim to be.
func (w *writer) rewrite(ctx context.Context, dirty region.Set) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if len(dirty) == 0 {
		return w.putBack(ctx)
	}
	w.beginChange()
	if w.memory.WritesAtOnce {
		return w.writeAtOnce(ctx)
	}
	runs, erased, vectors := dirty, dirty, w.vectorTable()
	switch first := w.firstSector(); {
	case w.memory.Erase == EraseBySector && !w.memory.WritesFromStart:
		runs = w.memory.worthWriting(w.step.content, dirty, w.step.Keep)
	case w.memory.Erase == EraseBySector:
	case w.memory.EmptyCheck && dirty.Len() > first.Len():
		erased = first // it would otherwise stay valid until it is written, last
	case w.memory.VoidsVectors && len(dirty.Subtract(vectors)) > 0:
		erased = dirty.Intersect(vectors)
	default:
		erased = nil
	}
	if len(erased) > 0 {
		w.meter.begin(Erasing, erased.Len(), eraseShare)
		if err := w.device.Erase(ctx, w.memory.Space, w.memory.sectorsOf(erased), w.meter.advance); err != nil {
			return deviceError(err)
		}
	}
	if err := w.putBack(ctx); err != nil {
		return err
	}
	if err := w.checkErased(ctx, erased); err != nil {
		return err
	}
	w.meter.begin(Writing, runs.Len(), writeShare)
	for _, r := range slices.Concat(runs.Subtract(vectors), runs.Intersect(vectors)) {
		if err := w.device.Write(ctx, w.memory.Space, r.Start, w.expected(r), w.countWritten); err != nil {
			return deviceError(err)
		}
	}
	if w.last {
		w.result.State = Written
	}
	return nil
}

func (w *writer) countWritten(bytes int) {
	w.result.Written += uint64(bytes)
	w.meter.advance(bytes)
}

// vectorTable is the block that is written last, where the protocol allows, so
// that half a program does not look like a whole one.
func (w *writer) vectorTable() region.Set {
	first := region.NewSet(region.Span(w.step.Data.Bounds().Start, 1))
	switch {
	case w.memory.WritesFromStart || w.memory.WritesAscend || w.memory.inPlace() || len(w.step.Data) == 0:
		return nil
	case w.memory.Erase == EraseByWrite:
		return w.memory.disturbedBy(first)
	default:
		return w.memory.blocksOf(first)
	}
}
