package trace

import (
	"slices"
	"strings"
)

const (
	opening     = "${"
	escaped     = "$" + opening
	unitOpening = opening + "unit."
)

// Literal returns the Value that encodes exactly text, whatever "${" it holds.
func Literal(text string) string { return strings.ReplaceAll(text, opening, escaped) }

// UnitNames lists each NAME of a "${unit.NAME}" in the field's value, sorted.
// A field with any stays open until [Layout.FillUnit].
func (f Field) UnitNames() []string {
	var names []string
	substitute(f.Value, func(name string) string {
		names = append(names, name)
		return ""
	})
	slices.Sort(names)
	return slices.Compact(names)
}

// substitute makes one pass, so nothing in a unit's value is expanded again.
func substitute(template string, unit func(name string) string) string {
	var out strings.Builder
	for {
		before, after, found := strings.Cut(template, opening)
		if !found {
			return out.String() + template
		}
		if plain, isEscaped := strings.CutSuffix(before, "$"); isEscaped {
			out.WriteString(plain + opening)
			template = after
			continue
		}
		out.WriteString(before)
		if reference, isUnit := strings.CutPrefix(template[len(before):], unitOpening); isUnit {
			if name, rest, closed := strings.Cut(reference, "}"); closed {
				out.WriteString(unit(name))
				template = rest
				continue
			}
		}
		out.WriteString(opening)
		template = after
	}
}

// fixedText gives the text of a value, unless it differs from unit to unit.
func fixedText(template string) (text string, fixed bool) {
	fixed = true
	text = substitute(template, func(string) string {
		fixed = false
		return ""
	})
	return text, fixed
}
