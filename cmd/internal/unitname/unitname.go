// Package unitname refuses a per-unit value that no field uses. It would do
// nothing in silence, and a misspelt one would leave the intended field open.
package unitname

import (
	"cmp"
	"maps"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Refusal is how a command words that problem.
type Refusal struct {
	Code string
	// NoField is the sentence's subject, such as "no field in this file".
	NoField string
	// IfNoneUsed is the hint for firmware that has no name to suggest.
	IfNoneUsed string
}

// Unused gives an error for each of the given names that is not among the used ones.
func (r Refusal) Unused(given, used []string) (problems []error) {
	for _, name := range given {
		if !slices.Contains(used, name) {
			problems = append(problems, problem.BadInput(r.Code, "%s uses ${unit.%s}", r.NoField, name).
				WithHint("%s", cmp.Or(suggest.Hint(name, used), r.IfNoneUsed)))
		}
	}
	return problems
}

// FirstUnused gives the error for the first unused name of values, in sorted order, or nil.
func (r Refusal) FirstUnused(values map[string]string, used []string) error {
	return cmp.Or(r.Unused(slices.Sorted(maps.Keys(values)), used)...)
}
