package trace

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// resolved is a layout that is known to be sound, with every name looked up.
type resolved struct {
	Layout
	regions            map[string]region.Region
	preserved, ignored region.Set
	// fields are in address order, checksums in the order to compute them.
	fields, checksums []*placed
	expectations      []expectation
	// claimed counts the bytes of encoded values, to hold them to the image limit.
	claimed uint64
}

// Check finds every problem that a layout has whatever the image: unknown
// names, values that do not fit, fields that overlap, checksums in a cycle.
// All other methods that return an error make these checks first.
func (l Layout) Check() error {
	_, err := l.resolve()
	return err
}

// resolve returns the entries that are sound even when others are not.
func (l Layout) resolve() (*resolved, error) {
	r := &resolved{Layout: l, regions: map[string]region.Region{}, preserved: l.Preserved(), ignored: l.Ignored()}
	var problems []error
	for _, one := range l.Regions {
		problems = append(problems, r.addRegion(one))
	}
	for _, field := range l.Fields {
		problems = append(problems, r.addField(field))
	}
	slices.SortStableFunc(r.fields, func(a, b *placed) int { return cmp.Compare(a.at.Start, b.at.Start) })
	problems = append(problems, r.checkOverlaps(), r.orderChecksums())
	for _, validation := range l.Validations {
		problems = append(problems, r.addValidation(validation))
	}
	return r, errors.Join(problems...)
}

func (r *resolved) addRegion(one region.Region) error {
	if _, taken := r.regions[one.Name]; taken {
		return regionFault(one, "", problem.BadInput("bad-region", "the name is used twice"))
	}
	r.regions[one.Name] = one
	switch {
	case one.End < one.Start, one.Empty() && !one.Linked: // a program may leave a section empty
		return regionFault(one, "", problem.BadInput("bad-region", "%v holds no bytes", one.Range).
			WithHint("the end is exclusive, and must lie above the start"))
	case one.Preserve && one.Fill != nil:
		return regionFault(one, "fill", problem.BadInput("bad-region", "a preserved region cannot be filled").
			WithHint(`remove "fill" or "preserve"`))
	case one.Preserve && one.Trim > 0:
		return regionFault(one, "trim", problem.BadInput("bad-region", "a preserved region has no data to end with").
			WithHint(`remove "trim" or "preserve"`))
	case one.Trim > 0 && r.preserved.Overlaps(region.Span(one.End-1, 1)):
		return regionFault(one, "trim", problem.Refused("data-in-preserved", "its padding would reach into preserved region %v", r.firstRegion(region.Span(one.End-1, 1), isPreserved)).
			WithHint("make the program smaller, or trim to a smaller multiple"))
	case one.Trim > 0 && one.Len()%one.Trim != 0:
		return regionFault(one, "trim", problem.BadInput("bad-region", "its %d bytes are no multiple of its trim, %d", one.Len(), one.Trim).
			WithHint("end it at a multiple, counted from its start"))
	}
	return nil
}

func emptyRegion(one region.Region) error {
	return problem.BadInput("region-too-small", "region %q is an empty section", one.Name).
		WithHint(`put a variable in the section and have the linker keep it, or give the region a "length"`)
}

func (r *resolved) lookUp(name string) (region.Region, error) {
	if found, known := r.regions[name]; known {
		return found, nil
	}
	unknown := problem.BadInput("unknown-region", "there is no region %q", name)
	if name == "" {
		unknown = problem.BadInput("unknown-region", "no region is named")
	}
	hint := suggest.Hint(name, slices.Sorted(maps.Keys(r.regions)))
	return region.Region{}, unknown.WithHint("%s", cmp.Or(hint, `define it under "regions"`))
}

// firstRegion finds a region of some kind that shares an address with at.
func (r *resolved) firstRegion(at region.Range, wanted func(region.Region) bool) region.Region {
	return r.Regions[slices.IndexFunc(r.Regions, func(one region.Region) bool { return wanted(one) && one.Overlaps(at) })]
}

// encodeFixed encodes a value that is the same for every unit.
func (r *resolved) encodeFixed(c codec, text string) ([]byte, error) {
	if err := hex.CheckSize(r.claimed + uint64(c.size)); err != nil {
		return nil, err
	}
	r.claimed += uint64(c.size)
	encoded, err := c.encode(text)
	if err != nil {
		return nil, about("the value "+quoteBriefly(text), err)
	}
	return encoded, nil
}

func (r *resolved) checkOverlaps() error {
	var problems []error
	var furthest *placed
	for _, field := range r.fields {
		if furthest != nil && furthest.at.Overlaps(field.at) {
			problems = append(problems, field.fault("region",
				problem.Refused("field-overlap", "it shares %v with field %q", furthest.at.Intersect(field.at), furthest.Name).
					WithHint("give each field bytes of its own")))
		}
		if furthest == nil || field.at.End > furthest.at.End {
			furthest = field
		}
	}
	return errors.Join(problems...)
}
