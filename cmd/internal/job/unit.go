package job

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Unit is the chips of one product, open, identified and validated.
type Unit struct {
	job   *Job
	chips []*chip
}

// chip is a target together with the device that answered for it.
type chip struct {
	*Link
	target *Target
	// parts are the target's, placed for this device.
	parts []part
	// unlocking says that the chip cannot be read, and is about to be erased whole.
	unlocking bool
	// secrets names the per-unit values that any field of the job marks as secret.
	secrets []string
}

// open reaches every target. The unit has those that answered even after an
// error, and must be closed.
func (j *Job) open(ctx context.Context, access Access, unlock bool) (*Unit, error) {
	unit := &Unit{job: j}
	if err := j.CheckPorts(access); err != nil {
		return unit, err
	}
	for _, target := range j.Targets {
		link, err := access.Open(ctx, target.Name, target.Board)
		if err != nil {
			return unit, j.blame(target, err)
		}
		opened := &chip{Link: link, target: target, unlocking: unlock && link.Chip.Protected, secrets: j.secretNames()}
		unit.chips = append(unit.chips, opened)
		if err := opened.validate(ctx); err != nil {
			return unit, j.blame(target, err)
		}
	}
	return unit, nil
}

func (c *chip) validate(ctx context.Context) error {
	for _, p := range c.target.parts {
		placed, err := c.place(p)
		if err != nil {
			return err
		}
		c.parts = append(c.parts, placed)
		if err := p.Layout.CheckDevice(c.validationReader(ctx, p.Memory)); err != nil {
			return problem.Within(p.Owner, err)
		}
	}
	return nil
}

// validationReader does not advise --unlock to someone who has given it.
func (c *chip) validationReader(ctx context.Context, memory region.Memory) trace.Reader {
	if !c.unlocking {
		return c.reader(ctx, memory)
	}
	return func(region.Range) ([]byte, error) {
		return nil, problem.Refused("read-protected", "the %s is read-protected, and nothing is erased until its validations pass", c.Chip.Name).
			WithHint("unlock it first with firmware that has no device validation: 'fwpkg flash --unlock FILE'")
	}
}

func (u *Unit) close() {
	for _, c := range u.chips {
		_ = c.Close() // the outcome is settled, and a device that has left cannot be closed cleanly
	}
	u.chips = nil
}

// Identities tells which chips answered, in the order of the job's targets.
func (u *Unit) Identities() []Identity {
	var identities []Identity
	for _, c := range u.chips {
		identities = append(identities, c.Identity)
	}
	return identities
}

// Holds reports whether the chips' per-unit fields have these values already.
func (u *Unit) Holds(ctx context.Context, values map[string]string) (bool, error) {
	for _, c := range u.chips {
		filled, err := c.fill(ctx, values)
		if err != nil {
			return false, err
		}
		for _, p := range filled {
			for _, field := range p.Layout.UnitRanges() {
				present, err := c.present(ctx, p.Memory)(field)
				if err != nil || !bytes.Equal(present, p.Image.Read(field, 0)) {
					return false, err
				}
			}
		}
	}
	return true, nil
}

// present reads the bytes that a field keeps when it is given no value.
func (c *chip) present(ctx context.Context, memory region.Memory) trace.Reader {
	return func(r region.Range) ([]byte, error) {
		if c.unlocking {
			return bytes.Repeat([]byte{c.Chip.Memories[0].Erased}, int(r.Len())), nil
		}
		held, err := c.Session.Read(ctx, memory, r)
		if errors.Is(err, flash.ErrUnreadable) {
			err = problem.Refused("unit-value-needed", "the per-unit field at %s cannot be kept: %w", r, err).
				WithHint("give its value with --unit NAME=VALUE")
		}
		return held, err
	}
}

// fill returns the chip's parts with their per-unit fields completed.
func (c *chip) fill(ctx context.Context, values map[string]string) ([]part, error) {
	filled := slices.Clone(c.parts)
	for i, p := range filled {
		if len(p.Layout.UnitNames()) == 0 {
			continue
		}
		var err error
		if filled[i].Image, err = p.Layout.FillUnit(p.Image, values, c.present(ctx, p.Memory)); err != nil {
			return nil, problem.Within(p.Owner, err)
		}
	}
	return filled, nil
}

// contents is what the chip's memories should hold for these values.
func (c *chip) contents(ctx context.Context, values map[string]string) ([]flash.Content, error) {
	filled, err := c.fill(ctx, values)
	if err != nil {
		return nil, err
	}
	memories, err := compose(filled)
	if err != nil {
		return nil, err
	}
	var contents []flash.Content
	for _, memory := range memories {
		content := flash.Content{Space: memory.Memory, Image: memory.Image, Preserve: memory.Preserved}
		for _, p := range slices.Concat(c.parts, c.target.neighbours) {
			if p.Memory == memory.Memory {
				content.Preserve = content.Preserve.Union(p.Layout.Preserved())
				content.Keep = content.Keep.Union(p.Layout.UnitRanges())
				content.Secret = content.Secret.Union(p.Layout.RangesOfUnit(c.secrets))
			}
		}
		content.Keep = content.Keep.Subtract(c.replaced(memory.Memory, values))
		contents = append(contents, content)
	}
	return contents, nil
}

// replaced is the fields that get a new value. They are not backed up: the bytes
// that the old and the new value share would be restored as a third.
func (c *chip) replaced(memory region.Memory, values map[string]string) region.Set {
	var fields region.Set
	for _, p := range c.parts {
		if p.Memory == memory {
			fields = fields.Union(p.Layout.RangesOfUnit(slices.Collect(maps.Keys(values))))
		}
	}
	return fields
}

// secretNames looks at every chip's fields, since one value may go into several.
func (j *Job) secretNames() (names []string) {
	for _, target := range j.Targets {
		for _, p := range slices.Concat(target.parts, target.neighbours) {
			names = append(names, p.Layout.SecretNames()...)
		}
	}
	return names
}

// unitDependent is every byte of a memory that differs from unit to unit.
func (c *chip) unitDependent(memory region.Memory) region.Set {
	var dependent region.Set
	for _, p := range c.parts {
		if p.Memory == memory {
			dependent = dependent.Union(p.Layout.UnitDependentIn(p.Image))
		}
	}
	return dependent
}
