package jsondoc

import (
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// parser stops at the first error of syntax, with at on the offending character.
// It is ours because the limits and the advice need to see the text as it is read.
type parser struct {
	*Document
	at, values int
}

func syntax(format string, args ...any) *problem.Error {
	return problem.BadInput("bad-json", format, args...)
}

func (p *parser) rest() string { return p.text[p.at:] }

func (p *parser) take(token byte) bool {
	found := p.at < len(p.text) && p.text[p.at] == token
	if found {
		p.at++
	}
	return found
}

func (p *parser) document() (*Value, error) {
	if err := p.skipBlanks(); err != nil {
		return nil, err
	}
	if p.rest() == "" {
		return nil, syntax("the file is empty").WithHint("write a JSON object in it")
	}
	root, err := p.value(1)
	if err == nil && p.rest() != "" {
		err = p.unexpected("the end of the file")
	}
	return root, err
}

// isBlank also passes what comes along when text is pasted from a page, files
// are joined, or DOS ends one.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' || r == '\x1A'
}

func (p *parser) skipBlanks() error {
	for {
		p.at = len(p.text) - len(strings.TrimLeftFunc(p.rest(), isBlank))
		switch rest := p.rest(); {
		case strings.HasPrefix(rest, "//"):
			length := strings.IndexAny(rest, "\r\n")
			if length < 0 {
				length = len(rest)
			}
			p.at += length
		case strings.HasPrefix(rest, "/*"):
			_, after, closed := strings.Cut(rest[2:], "*/")
			if !closed {
				return syntax("this comment is never closed").WithHint("end it with */")
			}
			p.at = len(p.text) - len(after)
		default:
			return nil
		}
	}
}

// value reads a value and the blanks after it.
func (p *parser) value(depth int) (*Value, error) {
	v := &Value{offset: int32(p.at), keyOffset: int32(p.at)}
	var err error
	switch p.values++; {
	case p.values > maxValues:
		err = problem.BadInput("limit", "the file has more than the limit of %d JSON values", maxValues).
			WithHint("check that it is the file you meant, and keep bulk data in a file of its own")
	case depth > MaxDepth && strings.IndexAny(p.rest(), "{[") == 0:
		err = problem.BadInput("limit", "JSON is nested deeper than the limit of %d", MaxDepth).
			WithHint("look for brackets that are never closed, or flatten the data")
	case p.take('{'):
		v.Kind = Object
		err = p.children(v, '}', depth)
	case p.take('['):
		v.Kind = Array
		err = p.children(v, ']', depth)
	case strings.HasPrefix(p.rest(), `"`):
		v.Kind = String
		v.Text, err = p.quoted()
	default:
		err = p.bare(v)
	}
	if err != nil {
		return nil, err
	}
	return v, p.skipBlanks()
}

func (p *parser) children(parent *Value, closer byte, depth int) error {
	seen := map[string]*Value{}
	for {
		if err := p.skipBlanks(); err != nil || p.take(closer) {
			return err
		}
		read := p.value
		if parent.Kind == Object {
			read = p.member
		}
		child, err := read(depth + 1)
		if err != nil {
			return err
		}
		if first := seen[child.Key]; first != nil {
			p.reportDuplicate(first, child)
		} else {
			parent.Children = append(parent.Children, child)
			if parent.Kind == Object {
				seen[child.Key] = child
			}
		}
		if p.take(closer) {
			return nil
		}
		if !p.take(',') {
			return p.unexpected("a comma or " + string(closer))
		}
	}
}

func (p *parser) reportDuplicate(first, again *Value) {
	if len(p.problems) >= mostProblems {
		p.unlisted++ // without counting lines, which would make this quadratic
		return
	}
	line, _ := p.position(first.keyOffset)
	p.ReportKey(again, problem.BadInput("duplicate-key", "duplicate key %q, first given on line %d", again.Key, line).
		WithHint("keep one of the two"))
}

func (p *parser) member(depth int) (*Value, error) {
	start := p.at
	if !strings.HasPrefix(p.rest(), `"`) {
		return nil, p.unexpected("a key in double quotes")
	}
	key, err := p.quoted()
	if err != nil {
		return nil, err
	}
	if err := p.skipBlanks(); err != nil {
		return nil, err
	}
	if !p.take(':') {
		return nil, p.unexpected("a colon")
	}
	if err := p.skipBlanks(); err != nil {
		return nil, err
	}
	v, err := p.value(depth)
	if err != nil {
		return nil, err
	}
	v.Key, v.keyOffset = key, int32(start)
	return v, nil
}

func (p *parser) quoted() (string, error) {
	start, escaped := p.at, false
	for p.at++; !p.take('"'); {
		r, size := utf8.DecodeRuneInString(p.rest())
		switch {
		case size == 0 || r == '\n' || r == '\r':
			p.at = start
			return "", syntax("this string is not closed on its line").
				WithHint(`end it with a double quote; write a line break as \n and a backslash as \\`)
		case r == utf8.RuneError && size == 1:
			return "", p.notUTF8()
		case r < ' ':
			return "", syntax("control character %q in a string", r).WithHint(`remove it, or write it as \u%04x`, r)
		case r == '\\':
			if size, escaped = escapeLength(p.rest()), true; size == 0 {
				return "", syntax("a backslash starts no valid escape here").
					WithHint(`in a path use / or double the backslash`)
			}
		}
		p.at += size
	}
	text := p.text[start+1 : p.at-1]
	if !escaped {
		return text, nil
	}
	err := json.Unmarshal([]byte(p.text[start:p.at]), &text)
	return text, err
}

// escapeLength measures the escape that text starts with. It is 0 for a bad
// one, including half a surrogate pair, which would be read as another character.
func escapeLength(text string) int {
	const single, pair = len(`\uD83D`), len(`\uD83D\uDE00`)
	if len(text) > 1 && strings.Contains(`"\/bfnrt`, text[1:2]) {
		return 2
	}
	for _, length := range []int{single, pair} {
		var decoded string
		escape := text[:min(length, len(text))]
		if json.Unmarshal([]byte(`"`+escape+`"`), &decoded) == nil && len(escape) == length &&
			(!strings.ContainsRune(decoded, utf8.RuneError) || strings.EqualFold(escape, `\uFFFD`)) {
			return length
		}
	}
	return 0
}

// word is the run of characters at the cursor that could be meant as one literal.
func (p *parser) word() string {
	rest := p.rest()
	end := strings.IndexFunc(rest, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("+-._", r)
	})
	if end < 0 {
		return rest
	}
	return rest[:end]
}

func (p *parser) bare(v *Value) error {
	switch v.Text = p.word(); {
	case v.Text == "null":
		v.Kind = Null
	case v.Text == "true" || v.Text == "false":
		v.Kind = Bool
	case json.Valid([]byte(v.Text)):
		v.Kind = Number
	default:
		return p.unexpected("a value")
	}
	p.at += len(v.Text)
	return nil
}

func (p *parser) notUTF8() error {
	return problem.BadInput("bad-encoding", "byte 0x%02X is not UTF-8, so the file is probably in a legacy code page", p.text[p.at]).
		WithHint("save the file as UTF-8")
}

func (p *parser) unexpected(expected string) error {
	rest := p.rest()
	r, size := utf8.DecodeRuneInString(rest)
	switch {
	case size == 0:
		return syntax("expected %s, but the file ends", expected).
			WithHint("close every bracket, and check that the file was not cut off")
	case r == utf8.RuneError && size == 1:
		return p.notUTF8()
	}
	found := p.word()
	if found == "" {
		found = string(r)
	}
	err := syntax("expected %s, found %.40q", expected, found)
	switch {
	case strings.HasPrefix(rest, "<<<<<<<"):
		return err.WithHint("resolve the merge conflict")
	case r == '<':
		return err.WithHint("this looks like a web page or XML; download the raw file")
	case strings.HasPrefix(rest, "version https://git-lfs"):
		return err.WithHint("this is a Git LFS pointer; run git lfs pull")
	case r == '#':
		return err.WithHint("start a comment with //")
	case strings.ContainsRune("'‘’“”„", r):
		return err.WithHint(`use straight double quotes (")`)
	case strings.HasPrefix(expected, "a comma"):
		return err.WithHint("a comma or a bracket is missing before this")
	case found == p.word():
		return err.WithHint("JSON needs double quotes around keys, text and hexadecimal numbers: %.40q", found)
	}
	return err
}
