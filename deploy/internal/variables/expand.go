// Package variables replaces each ${NAME} in the strings of a source.
package variables

import (
	"errors"
	"maps"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/git"
	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// Expander replaces the variables in the strings of a source. It makes one
// pass, so nothing that a variable gives is expanded again.
type Expander struct {
	doc      *jsondoc.Document
	checkout git.Checkout
	set      map[string]string

	known map[string]answer
	// expanding is the chain of values that wait for one another.
	expanding []*jsondoc.Value
	// done and failed hold the strings that have been seen; led, those that began with a variable.
	done, failed, led map[*jsondoc.Value]bool
	// produced counts bytes, since strings that repeat each other grow exponentially.
	produced int

	usesGit, usesCommit bool
	notes               []string
}

type answer struct {
	text string
	err  error
}

// New prepares to expand doc in place. Set gives the values of ${var.NAME}.
func New(doc *jsondoc.Document, checkout git.Checkout, set map[string]string) *Expander {
	return &Expander{
		doc: doc, checkout: checkout, set: set, known: map[string]answer{},
		done: map[*jsondoc.Value]bool{}, failed: map[*jsondoc.Value]bool{}, led: map[*jsondoc.Value]bool{},
	}
}

// KeepLiteral exempts a string from being expanded.
func (e *Expander) KeepLiteral(v *jsondoc.Value) { e.done[v] = true }

// BeganWithVariable reports whether a variable gave the start of v.
func (e *Expander) BeganWithVariable(v *jsondoc.Value) bool { return e.led[v] }

// ExpandAll expands every string of the document, and no key. Under the keys of
// an artifact that mayHoldTemplates passes, values keep their ${unit.NAME}.
// It reports problems to the document, and returns the strings that had one.
func (e *Expander) ExpandAll(mayHoldTemplates func(key string) bool) (failed map[*jsondoc.Value]bool) {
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
	return maps.Clone(e.failed)
}

func (e *Expander) expandValues(entries *jsondoc.Value) {
	for _, entry := range entries.Children {
		if value := entry.Get("value"); value != nil {
			e.expand(value, true)
		}
	}
}

func (e *Expander) walk(v *jsondoc.Value) {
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
func (e *Expander) expand(v *jsondoc.Value, template bool) {
	if v.Kind != jsondoc.String || e.done[v] || !strings.Contains(v.Text, "${") {
		return
	}
	e.led[v] = strings.HasPrefix(v.Text, "${")
	e.expanding = append(e.expanding, v)
	text, problems := e.substitute(v.Text, template)
	e.expanding = e.expanding[:len(e.expanding)-1]
	if v == e.doc.Root.Get("version") {
		text = naming.WithoutV(text)
	}
	v.Text, e.done[v], e.failed[v] = text, true, len(problems) > 0
	for _, err := range problems {
		if !errors.Is(err, errReported) {
			e.doc.Report(v, err)
		}
	}
}

func (e *Expander) substitute(rest string, template bool) (_ string, problems []error) {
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

func (e *Expander) insert(into *strings.Builder, name string) error {
	if e.produced > jsondoc.MaxSize {
		return errReported
	}
	text, err := e.lookUp(name)
	if e.produced += len(text); err == nil && e.produced > jsondoc.MaxSize {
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
	case !naming.ConsistsOf(name, naming.LettersAndDigits+"_-."):
		return problem.BadInput("bad-variable", "%q cannot be the name of a unit's value", name).
			WithHint("use letters, digits, underscores, dashes and dots, as in ${unit.serial}")
	case strings.HasSuffix(before, "$"):
		return problem.BadInput("bad-variable", "a $ cannot come directly before ${unit.%s}", name).
			WithHint("make the $ part of the unit's value")
	}
	return nil
}
