package repo

import (
	"strconv"
	"strings"
	"unicode/utf8"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/fwpkg/fwpkg/deploy"
)

// usualDependencies bounds the room set aside before a line has been read.
const usualDependencies = 16

// decodeLine reads one package of an index. Reflection would take three quarters
// of the time of resolving, so the plain lines that encodeIndex writes are cut up directly.
func decodeLine(line string) (Entry, error) {
	line = strings.TrimRight(line, ",\n")
	if entry, isPlain := cutLine(line); isPlain {
		return entry, nil
	}
	var entry Entry
	err := jsonv2.Unmarshal([]byte(line), &entry)
	return entry, err
}

// cutLine gives up at any escape, space or key that it does not expect.
func cutLine(line string) (e Entry, isPlain bool) {
	c := cutter{rest: line, failed: !utf8.ValidString(line)}
	e.ID, e.Version, e.Variant = c.text(`{"id":`), c.text(`,"version":`), c.text(`,"variant":`)
	e.Digest, e.Status = deploy.Digest(c.text(`,"digest":`)), deploy.Status(c.text(`,"status":`))
	if c.skip(`,"dependencies":[`) {
		e.Dependencies = make([]deploy.Dependency, 0, min(strings.Count(c.rest, "{"), usualDependencies))
		for more := true; more; more = c.skip(",") {
			e.Dependencies = append(e.Dependencies, deploy.Dependency{
				ID: c.text(`{"id":`), Version: c.text(`,"version":`), Variant: c.optional(`,"variant":`), Target: c.optional(`,"target":`),
			})
			c.expect("}")
		}
		c.expect("]")
	}
	e.Description = c.text(`,"description":`)
	if c.skip(`,"keywords":[`) {
		for more := true; more; more = c.skip(",") {
			e.Keywords = append(e.Keywords, c.text(""))
		}
		c.expect("]")
	}
	c.expect(`,"size":`)
	e.Size, _ = strconv.ParseInt(strings.TrimSuffix(c.rest, "}"), 10, 64)
	return e, !c.failed && c.rest == strconv.FormatInt(e.Size, 10)+"}"
}

// cutter takes pieces off the front of a line, and no more after the first surprise.
type cutter struct {
	rest   string
	failed bool
}

func (c *cutter) skip(literal string) (found bool) {
	if !c.failed {
		c.rest, found = strings.CutPrefix(c.rest, literal)
	}
	return found
}

func (c *cutter) expect(literal string) { c.failed = !c.skip(literal) }

func (c *cutter) optional(key string) string {
	if !c.skip(key) {
		return ""
	}
	return c.text("")
}

// text takes a key and the string after it.
func (c *cutter) text(key string) (text string) {
	c.expect(key)
	c.expect(`"`)
	end := 0
	for end < len(c.rest) && c.rest[end] >= ' ' && c.rest[end] != '"' && c.rest[end] != '\\' {
		end++
	}
	text, c.rest = c.rest[:end], c.rest[end:]
	c.expect(`"`)
	return text
}
