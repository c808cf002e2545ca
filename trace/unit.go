package trace

import (
	"errors"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// UnitNames lists the per-unit values that the layout's fields use, sorted.
func (l Layout) UnitNames() []string {
	var names []string
	for _, field := range l.Fields {
		names = append(names, field.UnitNames()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// UnitRanges is the bytes of the open fields. A stamped image need not have data there.
func (l Layout) UnitRanges() region.Set {
	r, _ := l.resolve()
	return r.unitRanges()
}

func (r *resolved) unitRanges() region.Set {
	return r.fieldsWhere(func(p *placed) bool { return p.perUnit })
}

// UnitDependent is every byte that may differ from unit to unit: the open
// fields, the checksums over them, and the checksums over those.
func (l Layout) UnitDependent() region.Set {
	r, _ := l.resolve()
	return r.unitRanges().Union(rangesOf(r.unitChecksums()))
}

// unitChecksums lists the checksums that an open field affects, in computing order.
func (r *resolved) unitChecksums() []*placed { return r.checksumsAffectedBy(r.unitRanges()) }

func (r *resolved) checksumsAffectedBy(changing region.Set) []*placed {
	var affected []*placed
	for _, p := range r.checksums {
		if slices.ContainsFunc(p.over, changing.Overlaps) {
			affected = append(affected, p)
			changing = changing.Union(region.NewSet(p.at))
		}
	}
	return affected
}

// CheckUnit reports, without a chip, whether [Layout.FillUnit] would take the
// values. Names that the layout does not use are passed over, since another
// layout may use them. No error quotes a value, which may be a secret.
func (l Layout) CheckUnit(values map[string]string) error {
	r, err := l.resolve()
	if err != nil {
		return err
	}
	_, err = r.encodeUnit(values)
	return err
}

// FillUnit returns a copy of a stamped image for one device, with the open
// fields filled and the checksums over them recomputed. A field for which no
// value is given keeps the bytes that present reads; present may be nil if
// every value is given.
func (l Layout) FillUnit(stamped *hex.Image, values map[string]string, present Reader) (*hex.Image, error) {
	r, err := l.resolve()
	if err != nil {
		return nil, err
	}
	encoded, err := r.encodeUnit(values)
	if err != nil {
		return nil, err
	}
	image := stamped.Clone()
	for _, p := range r.fields {
		content, given := encoded[p]
		if p.perUnit && !given {
			if content, err = p.keep(present); err != nil {
				return nil, err
			}
		}
		if err := image.Write(p.at.Start, content); err != nil {
			return nil, p.fault("", err)
		}
	}
	for _, p := range r.unitChecksums() {
		if err := image.Write(p.at.Start, p.checksum(image)); err != nil {
			return nil, p.fault("", err)
		}
	}
	if len(r.unitRanges()) > 0 {
		if err := r.keepBootable(BootImages(stamped), stamped, image); err != nil {
			return nil, err
		}
	}
	return image, nil
}

func (p *placed) keep(present Reader) ([]byte, error) {
	if present == nil {
		return nil, p.missing(p.UnitNames())
	}
	content, err := present.exactly(p.at)
	return content, p.fault("", err)
}

func (p *placed) missing(names []string) error {
	return p.fault("value", problem.BadInput("missing-unit-value", "there is no value for %s", unitList(names)).
		WithHint("give one, such as --unit %s=VALUE", names[0]))
}

// encodeUnit gives the bytes of each open field for which there are values.
func (r *resolved) encodeUnit(values map[string]string) (map[*placed][]byte, error) {
	encoded := map[*placed][]byte{}
	var problems []error
	for _, p := range r.fields {
		names := p.UnitNames()
		if !slices.ContainsFunc(names, func(name string) bool { _, given := values[name]; return given }) {
			continue
		}
		// An empty value is an unset shell variable far more often than a wish.
		if absent := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return values[name] != "" }); len(absent) > 0 {
			problems = append(problems, p.missing(absent))
			continue
		}
		content, err := p.encode(substitute(p.Value, func(name string) string { return values[name] }))
		if err != nil {
			problems = append(problems, p.fault("value", about("the value made from "+unitList(names), err)))
		}
		encoded[p] = content
	}
	return encoded, errors.Join(problems...)
}

func unitList(names []string) string {
	return unitOpening + strings.Join(names, "} and "+unitOpening) + "}"
}
