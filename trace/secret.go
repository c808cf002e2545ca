package trace

import (
	"slices"

	"github.com/fwpkg/fwpkg/region"
)

// SecretNames lists the per-unit values that go into a secret field. They are
// just as secret in any other field.
func (l Layout) SecretNames() (names []string) {
	for _, field := range l.Fields {
		if field.Secret {
			names = append(names, field.UnitNames()...)
		}
	}
	return names
}

// RangesOfUnit is the bytes of the fields that have any of these per-unit values.
func (l Layout) RangesOfUnit(names []string) region.Set {
	if len(names) == 0 {
		return nil
	}
	r, _ := l.resolve()
	return r.fieldsWhere(func(p *placed) bool {
		return slices.ContainsFunc(p.UnitNames(), func(name string) bool { return slices.Contains(names, name) })
	})
}
