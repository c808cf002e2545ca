// Package jsondoc reads JSON as people save it: with a byte-order mark, in
// UTF-16, with comments and trailing commas. It is strict about meaning, so a
// duplicate or unknown key is an error, and it reports all of a file's problems
// at once, each with its line and column.
//
// DecodeFile and Decode fill a struct. Parse gives the tree, for readers that need more.
package jsondoc

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// Limits of a document.
const (
	MaxSize  = 16 << 20
	MaxDepth = 64
	// maxValues bounds memory: a value takes 2 bytes in a file and 100 in the tree.
	maxValues = 1_000_000
	// mostProblems is more than anyone reads, and bounds the work of placing them.
	mostProblems = 100
)

// Document is a parsed file and the problems found in it so far.
type Document struct {
	Root *Value

	name     string
	text     string
	problems []placed
	unlisted int
}

type placed struct {
	offset int32
	err    error
}

// ReadFile parses the file at path.
func ReadFile(path string) (*Document, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, content)
}

// Parse fails if content is not JSON. Duplicate keys are left for Err, so that
// they are reported together with what the caller finds.
func Parse(name string, content []byte) (*Document, error) {
	if len(content) > MaxSize {
		return nil, problem.BadInput("limit", "%s is larger than the limit of 16 MiB for a JSON file", name).
			WithHint("check that it is the file you meant")
	}
	text, err := textfile.Decode(content)
	if err != nil {
		return nil, problem.BadInput("bad-encoding", "%s: %w", name, err).WithHint("save the file as UTF-8")
	}
	d := &Document{name: name, text: string(text)}
	p := parser{Document: d}
	if d.Root, err = p.document(); err != nil {
		d.report(int32(p.at), err)
		return nil, d.Err()
	}
	return d, nil
}

// Clone returns a copy whose tree and problems are its own.
func (d *Document) Clone() *Document {
	clone := *d
	clone.Root, clone.problems = d.Root.Clone(), slices.Clone(d.problems)
	return &clone
}

// Report records each problem in err, which may be nil, at the value.
func (d *Document) Report(at *Value, err error) { d.report(at.offset, err) }

// ReportKey is Report for a problem with a member's name.
func (d *Document) ReportKey(at *Value, err error) { d.report(at.keyOffset, err) }

func (d *Document) report(offset int32, err error) {
	for _, one := range problem.List(err) {
		if len(d.problems) < mostProblems {
			d.problems = append(d.problems, placed{offset, one})
		} else {
			d.unlisted++
		}
	}
}

// Err joins the problems in the file's order, each as "name:line:column: message".
func (d *Document) Err() error {
	slices.SortStableFunc(d.problems, func(a, b placed) int { return cmp.Compare(a.offset, b.offset) })
	var all []error
	for _, one := range d.problems {
		line, column := d.position(one.offset)
		all = append(all, fmt.Errorf("%s:%d:%d: %w", d.name, line, column, one.err))
	}
	if d.unlisted > 0 {
		all = append(all, problem.BadInput("more-problems", "%s: %d more problems", d.name, d.unlisted))
	}
	return errors.Join(all...)
}

// position counts from 1, in characters, after LF, CRLF or CR.
func (d *Document) position(offset int32) (line, column int) {
	before := d.text[:offset]
	line = 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	return line, 1 + utf8.RuneCountInString(before[strings.LastIndexAny(before, "\r\n")+1:])
}

// Is reports whether v is present and of one of the kinds. Another kind is a problem.
func (d *Document) Is(v *Value, kinds ...Kind) bool {
	if v == nil {
		return false
	}
	if slices.Contains(kinds, v.Kind) {
		return true
	}
	names := make([]string, len(kinds))
	for i, kind := range kinds {
		names[i] = kind.String()
	}
	found := v.Kind.String()
	if v.Kind == Bool {
		found = v.Text
	}
	wrong := problem.BadInput("wrong-type", "%s must be %s, not %s", subject(v), strings.Join(names, " or "), found)
	if kinds[0] == String && (v.Kind == Number || v.Kind == Bool) {
		wrong = wrong.WithHint("put it in double quotes")
	}
	d.Report(v, wrong)
	return false
}

func subject(v *Value) string {
	if v.Key == "" {
		return "this value"
	}
	return fmt.Sprintf("%q", v.Key)
}

// IsExtension reports whether key is one that any object may have: $schema or x-….
func IsExtension(key string) bool { return key == "$schema" || strings.HasPrefix(key, "x-") }

// HasOnly reports whether v is present and an object. Each key that is neither
// known nor an extension is a problem.
func (d *Document) HasOnly(v *Value, known ...string) bool {
	if !d.Is(v, Object) {
		return false
	}
	for _, member := range v.Children {
		if slices.Contains(known, member.Key) || IsExtension(member.Key) {
			continue
		}
		d.ReportKey(member, problem.BadInput("unknown-key", "unknown key %q", member.Key).
			WithHint("%s", suggest.Hint(member.Key, known)))
	}
	return true
}

// Require returns an object's member. Its absence is a problem.
func (d *Document) Require(object *Value, key string) *Value {
	member := object.Get(key)
	if member == nil {
		d.Report(object, problem.BadInput("missing-key", "%q is missing", key).WithHint("add it to this object"))
	}
	return member
}

// Problems counts the problems so far.
func (d *Document) Problems() int { return len(d.problems) + d.unlisted }
