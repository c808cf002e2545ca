package deploy

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// objectKeys are the keys of one kind of object: in both kinds of file, only in
// a source, and only in a stored metainfo.json.
type objectKeys struct{ both, source, stored []string }

var (
	rootKeys = objectKeys{
		both: []string{"id", "name", "description", "version", "variant", "keywords", "license", "authors",
			"maintainers", "board", "scm", "attachments", "artifacts", "dependencies"},
		stored: []string{versionKey, "lock", "files", sealKey},
	}
	artifactKeys = objectKeys{
		both:   []string{"file", "format", "address", "usb", "memory", "target", "board", "regions", "traceability", "validation", bootKey},
		source: []string{"source", "empty", "select", "family", "verification"},
		stored: []string{"entry", "segments"},
	}
	regionKeys = objectKeys{
		both:   []string{"start", "end", "symbol", "section", "fill", "preserve", "ignore", "trim"},
		source: []string{"length"},
		stored: []string{"limit"},
	}
	fieldKeys = objectKeys{both: []string{"format", "region", "value", "over", "endian", "overwrite", "secret",
		"width", "poly", "init", "refin", "refout", "xorout", "word", "negate", "self"}}
	validationKeys = objectKeys{both: []string{"region", "address", "format", "value", "endian", "on"}}
	dependencyKeys = objectKeys{both: []string{"id", "version", "variant", "target"}}
	licenseKeys    = objectKeys{both: []string{"name", "link"}}
	scmKeys        = objectKeys{both: []string{"repository", "baseline", "tag_prefix"}}
)

// reader gives meaning to the tree of a source whose variables are expanded, or
// of a stored metainfo.json. It goes on after a problem, so that one run finds
// them all, and leaves each value that it reads in its stored form.
type reader struct {
	*jsondoc.Document
	stored bool
	// unexpanded are the strings whose variables or region names failed. They have been reported.
	unexpanded map[*jsondoc.Value]bool
	skipped    int
}

// faults grows whenever a value turns out to be unusable.
func (r *reader) faults() int { return r.Problems() + r.skipped }

func (r *reader) object(v *jsondoc.Value, keys objectKeys) bool {
	if r.stored {
		return r.HasOnly(v, slices.Concat(keys.both, keys.stored)...)
	}
	return r.HasOnly(v, slices.Concat(keys.both, keys.source)...)
}

// children returns the items of a list or the members of an object, if v is one.
func (r *reader) children(v *jsondoc.Value, kind jsondoc.Kind) []*jsondoc.Value {
	if !r.Is(v, kind) {
		return nil
	}
	return v.Children
}

// usable reports whether v is present, of one of the kinds, and fully expanded.
func (r *reader) usable(v *jsondoc.Value, kinds ...jsondoc.Kind) bool {
	if r.unexpanded[v] {
		r.skipped++
		return false
	}
	return r.Is(v, kinds...)
}

func (r *reader) text(v *jsondoc.Value) string {
	if !r.usable(v, jsondoc.String) {
		return ""
	}
	return v.Text
}

// checked is text that must pass a check. It is empty if it does not.
func (r *reader) checked(v *jsondoc.Value, check func(string) error) string {
	if !r.usable(v, jsondoc.String) {
		return ""
	}
	if err := check(v.Text); err != nil {
		r.Report(v, err)
		return ""
	}
	return v.Text
}

// filled is text that may be absent, but not blank.
func (r *reader) filled(v *jsondoc.Value) string {
	return r.checked(v, func(text string) error {
		if strings.TrimSpace(text) == "" {
			return problem.BadInput("bad-value", "this text is empty").WithHint("fill it in")
		}
		return nil
	})
}

// choice is one of a few words. The first is the default.
func (r *reader) choice(v *jsondoc.Value, words ...string) string {
	chosen := r.checked(v, func(text string) error {
		if slices.Contains(words, text) {
			return nil
		}
		return problem.BadInput("bad-value", "%q cannot be %q", v.Key, text).WithHint("%s", suggest.Hint(text, words))
	})
	if chosen == "" {
		return words[0]
	}
	return chosen
}

func (r *reader) flag(v *jsondoc.Value) bool { return r.Is(v, jsondoc.Bool) && v.Text == "true" }

// number is nil for a value that is absent or wrong.
func (r *reader) number(v *jsondoc.Value) *uint64 {
	if !r.usable(v, jsondoc.Number, jsondoc.String) {
		return nil
	}
	number, err := region.ParseNumber(v.Text)
	if err != nil {
		r.Report(v, err)
		return nil
	}
	v.Kind, v.Text = jsondoc.Number, jsondoc.NewNumber(number).Text
	return &number
}

// numberUpTo is 0 for a value that is absent or wrong.
func (r *reader) numberUpTo(v *jsondoc.Value, most uint64) uint64 {
	switch number := r.number(v); {
	case number == nil:
	case *number > most:
		r.Report(v, problem.BadInput("bad-number", "%q is %d, and the most it can be is %d", v.Key, *number, most))
	default:
		return *number
	}
	return 0
}

// exclude reports each of the other keys that is given although key is.
func (r *reader) exclude(object *jsondoc.Value, key string, others ...string) {
	for _, other := range others {
		if member := object.Get(other); member != nil && object.Get(key) != nil {
			r.ReportKey(member, problem.BadInput("conflicting-keys", "%q cannot be given together with %q", other, key).
				WithHint("keep one of the two"))
		}
	}
}
