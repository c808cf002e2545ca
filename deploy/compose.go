package deploy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Part is an image to be composed: an artifact of a package, or a bare file.
type Part struct {
	// Owner names the part in messages: a package or a path.
	Owner string
	// Package is nil for a bare file.
	Package *Package
	// An empty Memory or Target means flash on the main chip.
	Artifact

	// deployedOn is the board that a deployment names for the part's chip.
	deployedOn *boardChoice
}

// Composed is all that goes into one memory of one chip.
type Composed struct {
	Target string
	Memory region.Memory
	// Board and BoardFile are as in an [Artifact], and the same for all memories of a target.
	Board     string
	BoardFile []byte
	// Image is without the data of ignored regions.
	Image *hex.Image
	// Preserved is the bytes that any part leaves to the device.
	Preserved region.Set
	Parts     []Part
}

// Compose merges parts for each target and memory: targets in the order of their
// first part, flash before EEPROM. Equal bytes may overlap. Differing bytes are
// refused, and so is data where another part preserves bytes or has a per-unit
// field. The first entry point wins. After changing a part's image, compose again.
func Compose(parts ...Part) ([]Composed, error) {
	var targets []string
	onTarget := map[string][]Part{}
	for _, part := range parts {
		part.Target, part.Memory = cmp.Or(part.Target, MainTarget), cmp.Or(part.Memory, region.Flash)
		if part.Memory != region.Flash && part.Memory != region.EEPROM {
			return nil, problem.BadInput("bad-value", "%s is for the unknown memory %q", part.Owner, part.Memory).
				WithHint("choose from: %s, %s", region.Flash, region.EEPROM)
		}
		if onTarget[part.Target] == nil {
			targets = append(targets, part.Target)
		}
		onTarget[part.Target] = append(onTarget[part.Target], part)
	}
	var all []Composed
	var problems []error
	for _, target := range targets {
		board, err := chooseBoard(target, onTarget[target])
		problems = append(problems, err)
		for _, memory := range []region.Memory{region.Flash, region.EEPROM} {
			composed := Composed{Target: target, Memory: memory, Board: board.name, BoardFile: board.file}
			composed.Parts = slices.DeleteFunc(slices.Clone(onTarget[target]), func(part Part) bool { return part.Memory != memory })
			if len(composed.Parts) > 0 {
				problems = append(problems, composed.merge())
				all = append(all, composed)
			}
		}
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	return all, nil
}

// footprint is what a part does to a memory.
type footprint struct {
	Part
	flashed            *hex.Image
	preserved, perUnit region.Set
	// extent covers all three.
	extent region.Range
}

func footprintOf(part Part) footprint {
	f := footprint{Part: part, flashed: part.Image.Clone(), preserved: part.Layout.Preserved(), perUnit: part.Layout.UnitRanges()}
	for _, ignored := range part.Layout.Ignored() {
		f.flashed.Remove(ignored)
	}
	f.extent = region.NewSet(f.flashed.Bounds(), f.preserved.Bounds(), f.perUnit.Bounds()).Bounds()
	return f
}

func (c *Composed) merge() error {
	const mostConflicts = 20
	var earlier []footprint
	var problems []error
	var preserved []region.Range
	for _, part := range c.Parts {
		next := footprintOf(part)
		for i := range earlier {
			if earlier[i].extent.Overlaps(next.extent) && len(problems) < mostConflicts {
				problems = append(problems, c.conflicts(earlier[i], next)...)
			}
		}
		earlier, preserved = append(earlier, next), append(preserved, next.preserved...)
	}
	if len(problems) > 0 {
		return errors.Join(problems...)
	}
	c.Image, c.Preserved = earlier[0].flashed, region.NewSet(preserved...)
	for _, next := range earlier[1:] {
		if err := c.Image.Merge(next.flashed); err != nil {
			return problem.Within(next.Owner, err)
		}
	}
	return nil
}

func (c *Composed) conflicts(a, b footprint) (problems []error) {
	if differing := a.flashed.Conflicts(b.flashed); len(differing) > 0 {
		first := region.Span(differing[0].Start, 1)
		shared := a.flashed.Ranges().Intersect(b.flashed.Ranges())
		overlap := shared[slices.IndexFunc(shared, func(r region.Range) bool { return r.Covers(first) })]
		problems = append(problems, problem.Refused("overlap", "%s and %s overlap at %s with different data: %02X and %02X at 0x%08X",
			a.Owner, b.Owner, c.describe(shared.Subtract(region.Set{{End: overlap.Start}})),
			a.flashed.Read(first, 0), b.flashed.Read(first, 0), first.Start).
			WithHint("link one of them to other addresses; if they are for different chips or memories, say so in their sources"))
	}
	for _, pair := range [][2]footprint{{a, b}, {b, a}} {
		writer, owner := pair[0], pair[1]
		if len(owner.preserved) == 0 && len(owner.perUnit) == 0 {
			continue
		}
		data := writer.flashed.Ranges()
		if inside := data.Intersect(owner.preserved); len(inside) > 0 {
			problems = append(problems, problem.Refused("preserved", "%s has data at %s, which %s preserves",
				writer.Owner, c.describe(inside), owner.Owner).WithHint("move the data, or the preserved region"))
		}
		// Parts may share a per-unit field; their bytes must then agree once it is filled.
		if inside := data.Subtract(writer.perUnit).Intersect(owner.perUnit); len(inside) > 0 {
			problems = append(problems, problem.Refused("overlap", "%s has data at %s, where %s has a per-unit field",
				writer.Owner, c.describe(inside), owner.Owner).WithHint("move the data, or the field"))
		}
	}
	return problems
}

// describe gives the first of some ranges, and the memory unless that goes without saying.
func (c *Composed) describe(ranges region.Set) string {
	text := ranges[0].String()
	if len(ranges) > 1 {
		text += fmt.Sprintf(" and %d more ranges", len(ranges)-1)
	}
	if c.Memory != region.Flash {
		text += " of " + string(c.Memory)
	}
	if c.Target != MainTarget {
		text += " on target " + c.Target
	}
	return text
}
