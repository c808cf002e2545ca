package deploy

import (
	"errors"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// expander replaces the variables in the strings of a source. It makes one
// pass, so nothing that a variable gives is expanded again.
type expander struct {
	doc *jsondoc.Document
	git checkout
	set map[string]string

	known map[string]answer
	// expanding is the chain of values that wait for one another.
	expanding []*jsondoc.Value
	// done and failed hold the strings that have been seen; led, those that began with a variable.
	done, failed, led map[*jsondoc.Value]bool
	// produced counts bytes, since strings that repeat each other grow exponentially.
	produced int

	usesCommit, usesClock bool
}

type answer struct {
	text string
	err  error
}

func newExpander(doc *jsondoc.Document, git checkout, set map[string]string) *expander {
	return &expander{
		doc: doc, git: git, set: set, known: map[string]answer{},
		done: map[*jsondoc.Value]bool{}, failed: map[*jsondoc.Value]bool{}, led: map[*jsondoc.Value]bool{},
	}
}

// expandAll expands every string of the document, and no key.
func (e *expander) expandAll() {
	if artifacts := e.doc.Root.Get("artifacts"); artifacts != nil {
		for _, artifact := range artifacts.Children {
			for _, member := range artifact.Children {
				if mayHoldTemplates(member.Key) {
					e.expandValues(member)
				}
			}
		}
	}
	e.walk(e.doc.Root)
}

// mayHoldTemplates also passes a key that an artifact cannot have. That may be
// a misspelt "traceability", and one mistake should get one message.
func mayHoldTemplates(key string) bool {
	known := slices.Contains(artifactKeys.both, key) || slices.Contains(artifactKeys.source, key) || jsondoc.IsExtension(key)
	return !known || key == "traceability" || key == "validation" || key == "verification"
}

func (e *expander) expandValues(entries *jsondoc.Value) {
	for _, entry := range entries.Children {
		if value := entry.Get("value"); value != nil {
			e.expand(value, true)
		}
	}
}

func (e *expander) walk(v *jsondoc.Value) {
	if v.Key == "$schema" {
		return
	}
	e.expand(v, false)
	for _, child := range v.Children {
		e.walk(child)
	}
}

// expand rewrites one string. A template is the value of a field, which keeps
// its ${unit.…} for later, and so its escapes too.
func (e *expander) expand(v *jsondoc.Value, template bool) {
	if v.Kind != jsondoc.String || e.done[v] || !strings.Contains(v.Text, "${") {
		return
	}
	e.led[v] = strings.HasPrefix(v.Text, "${")
	e.expanding = append(e.expanding, v)
	text, problems := e.substitute(v.Text, template)
	e.expanding = e.expanding[:len(e.expanding)-1]
	if v == e.doc.Root.Get("version") {
		text = withoutV(text)
	}
	v.Text, e.done[v], e.failed[v] = text, true, len(problems) > 0
	for _, err := range problems {
		if !errors.Is(err, errReported) {
			e.doc.Report(v, err)
		}
	}
}

func (e *expander) substitute(rest string, template bool) (_ string, problems []error) {
	// literal gathers the text since the last ${unit.…}.
	var out, literal strings.Builder
	for {
		before, after, found := strings.Cut(rest, "${")
		if plain, escaped := strings.CutSuffix(before, "$"); found && escaped {
			literal.WriteString(plain + "${")
			rest = after
			continue
		}
		if literal.WriteString(before); !found {
			break
		}
		name, tail, closed := strings.Cut(after, "}")
		if !closed {
			return "", append(problems, problem.BadInput("bad-variable", "a ${ is never closed").
				WithHint("end the variable with }, or write $${ for a literal ${"))
		}
		rest = tail
		var err error
		if unit, isUnit := strings.CutPrefix(name, "unit."); isUnit {
			err = checkUnit(unit, template, literal.String())
			out.WriteString(trace.Literal(literal.String()) + "${" + name + "}")
			literal.Reset()
		} else {
			err = e.insert(&literal, name)
		}
		if err != nil {
			problems = append(problems, err)
		}
	}
	if template {
		return out.String() + trace.Literal(literal.String()), problems
	}
	return literal.String(), problems
}

func (e *expander) insert(into *strings.Builder, name string) error {
	if e.produced > MaxMetainfoSize {
		return errReported
	}
	text, err := e.lookUp(name)
	if e.produced += len(text); err == nil && e.produced > MaxMetainfoSize {
		return problem.BadInput("limit", "the variables take the metainfo over the limit of 16 MiB")
	}
	into.WriteString(text)
	return err
}

func checkUnit(name string, template bool, before string) error {
	switch {
	case !template:
		return problem.BadInput("bad-variable", "${unit.%s} is known only when flashing", name).
			WithHint(`use it only in the "value" of a traceability field`)
	case !consistsOf(name, lettersAndDigits+"_-."):
		return problem.BadInput("bad-variable", "%q cannot be the name of a unit's value", name).
			WithHint("use letters, digits, underscores, dashes and dots, as in ${unit.serial}")
	case strings.HasSuffix(before, "$"):
		return problem.BadInput("bad-variable", "a $ cannot come directly before ${unit.%s}", name).
			WithHint("make the $ part of the unit's value")
	}
	return nil
}
