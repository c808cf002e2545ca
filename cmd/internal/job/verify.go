package job

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Comparison is what became of holding one target against its firmware.
type Comparison struct {
	Identity
	Verified bool
	// Bytes counts what was compared.
	Bytes uint64
}

// Verify compares a unit with the job and changes nothing. Per-unit fields may
// hold anything but the values given, and the checksums over them must be right.
// There is a comparison for every target, after an error too.
func (j *Job) Verify(ctx context.Context, access Access, values map[string]string) ([]Comparison, error) {
	unit, err := j.open(ctx, access, false)
	defer unit.close()
	comparisons := make([]Comparison, len(j.Targets))
	for i, target := range j.Targets {
		if comparisons[i].Identity = access.Unreached(target.Name); i < len(unit.chips) {
			comparisons[i].Identity = unit.chips[i].Identity
		}
	}
	if err != nil {
		return comparisons, err
	}
	var problems []error
	for i, c := range unit.chips {
		comparisons[i].Bytes, err = c.verify(ctx, values)
		comparisons[i].Verified = err == nil
		problems = append(problems, j.blame(c.target, err))
	}
	return comparisons, errors.Join(problems...)
}

func (c *chip) verify(ctx context.Context, values map[string]string) (size uint64, err error) {
	contents, err := c.contents(ctx, values)
	if err != nil {
		return 0, err
	}
	differences, err := c.Session.Compare(ctx, contents...)
	if err != nil {
		return 0, err
	}
	var problems []error
	for _, difference := range differences {
		problems = append(problems, c.mismatch(difference))
	}
	for _, p := range c.parts {
		problems = append(problems, problem.Within(p.Owner, p.Layout.CheckFlashed(c.reader(ctx, p.Memory))))
	}
	for _, content := range contents {
		size += content.Image.Size()
	}
	return size, errors.Join(problems...)
}

func (c *chip) mismatch(d flash.Difference) error {
	return problem.Refused("verify-failed", "%s%s", d, c.placeOf(d.Space, d.Ranges[0].Start)).
		WithHint("'fwpkg identify' tells what the chip holds, and 'fwpkg flash' replaces it")
}

// placeOf names the package and the smallest region that an address belongs to.
func (c *chip) placeOf(memory region.Memory, address uint64) string {
	for _, p := range c.parts {
		if p.Memory != memory || !p.Image.Ranges().Union(p.Layout.UnitRanges()).Overlaps(region.Span(address, 1)) {
			continue
		}
		var smallest region.Region
		for _, r := range p.Layout.Regions {
			if r.Contains(address) && (smallest.Empty() || r.Len() < smallest.Len()) {
				smallest = r
			}
		}
		if smallest.Empty() {
			return ", in " + p.Owner
		}
		return ", in region " + smallest.Name + " of " + p.Owner
	}
	return ""
}
