package main

import (
	"encoding/json"
	"errors"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// changes map a later text to the breaks that it must be charged with.
type changes map[string][]string

func expectGone(t *testing.T, note func(facts, string), released string, later changes) {
	t.Helper()
	promised := facts{}
	note(promised, released)
	for text, want := range later {
		offered := facts{}
		note(offered, text)
		got := promised.goneFrom(offered)
		for i := range got {
			got[i] = strings.TrimPrefix(got[i], "gone: ")
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s\n got %q\nwant %q", text, got, want)
		}
	}
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func TestJSONKeepsItsKeysAndTypes(t *testing.T) {
	expectGone(t, func(f facts, text string) { f.addJSON("x", []byte(text)) }, `{"a": [{"b": 1}], "c": null}`, changes{
		`{"a": [{}, {"b": 2, "new": 1}], "c": "set"}`: nil,
		`{"a": [{"b": "1"}], "c": null}`:              {"x: .a[].b as a number"},
		`{"a": [{}], "b": 1, "c": null}`:              {"x: .a[].b", "x: .a[].b as a number"},
		`{"a": [{"b": 1}]}`:                           {"x: .c"},
	})
}

func TestCommandsKeepTheirSpellings(t *testing.T) {
	note := func(f facts, text string) { f.addCommands(decode[help](t, `{"commands": [`+text+`]}`)) }
	expectGone(t, note, `{"name": "read", "flags": [{"names": ["-o", "--output"], "value": "FILE"}]}`, changes{
		`{"name": "dump", "aliases": ["read"], "flags": [{"names": ["-o", "--output"], "value": "PATH"}]}`: nil,

		`{"name": "read", "flags": [{"names": ["--output"], "value": "FILE"}]}`: {"fwpkg read -o VALUE"},
		`{"name": "read", "flags": [{"names": ["-o", "--output"]}]}`:            {"fwpkg read --output VALUE", "fwpkg read -o VALUE"},
		`{"name": "dump"}`: {"fwpkg read", "fwpkg read --output VALUE", "fwpkg read -o VALUE"},
	})
}

func TestSchemaKeepsItsKeysWhereverTheyAreDefined(t *testing.T) {
	note := func(f facts, text string) {
		root := decode[schema](t, text)
		f.addSchema("", &root, root.Defs, nil)
	}
	expectGone(t, note, `{"properties": {"a": {"items": {"enum": [1, 2]}}}, "additionalProperties": false}`, changes{
		`{"properties": {"a": {"$ref": "#/$defs/d"}}, "$defs": {"d": {"items": {"anyOf": [{"enum": [1, 2]}, {"$ref": "#/$defs/d"}]}}}}`: nil,

		`{"properties": {"a": {"items": {"enum": [1]}}}}`:    {".a[] = 2"},
		`{"properties": {"b": {"items": {"enum": [1, 2]}}}}`: {".a", ".a[] = 1", ".a[] = 2"},
	})
}

func TestStructsKeepTheirTagsTogether(t *testing.T) {
	// Each text is a package of its own: p0, p1 and so on. Apostrophes stand for backticks.
	objects := func(texts ...string) []object {
		all := structs{}
		for i, text := range texts {
			file, err := parser.ParseFile(token.NewFileSet(), "", "package p;"+strings.ReplaceAll(text, "'", "`"), 0)
			if err != nil {
				t.Fatal(err)
			}
			all.addFile("p"+string(rune('0'+i)), file)
		}
		return all.objects()
	}
	const a, b = `A int 'json:"a"';`, `B int 'json:"b,omitempty"';`
	released := objects(`type T struct{` + a + b + `C int 'json:"-"'}`)
	for name, later := range map[string]struct {
		packages, want []string
	}{
		"renamed":        {[]string{`type U struct{` + a + b + `}`}, nil},
		"split":          {[]string{`import q "p1"; type T struct{*q.V; W}; type W struct{` + a + `}`, `type V = U; type U struct{*U;` + b + `}`}, nil},
		"used elsewhere": {[]string{`type T struct{` + a + `}; type U struct{` + b + `}`}, []string{`gone: ["b"] of p0.T`}},
		"nested":         {[]string{`type T struct{` + a + `U 'json:"u"'}; type U struct{` + b + `}`}, []string{`gone: ["b"] of p0.T`}},
	} {
		if got := brokenObjects(released, objects(later.packages...)); !slices.Equal(got, later.want) {
			t.Errorf("%s: got %q, want %q", name, got, later.want)
		}
	}
}

func TestACheckThatCannotLookFails(t *testing.T) {
	for want, observe := range map[string]func(build) (facts, error){
		"the release: found nothing": func(build) (facts, error) { return facts{}, nil },
		"the working tree: crashed": func(b build) (facts, error) {
			if b.isReleased {
				return facts{"x": true}, nil
			}
			return facts{"x": true}, errors.New("crashed")
		},
	} {
		var out strings.Builder
		err := report(&out, []verdict{check{"c", observe}.compare(build{isReleased: true}, build{})})
		if err == nil || !strings.Contains(out.String(), want) {
			t.Errorf("want a failure with %q, got %v and %q", want, err, &out)
		}
	}
}

func TestTheReleaseComesFromAFullClone(t *testing.T) {
	testenv.Tool(t, "git")
	full, shallow, cache := t.TempDir(), t.TempDir(), t.TempDir()
	git := func(arguments ...string) string {
		output, err := tool(full, "git", append([]string{"-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"}, arguments...)...)
		if err != nil {
			t.Fatal(err)
		}
		return strings.TrimSpace(output)
	}
	git("init")
	for _, content := range []string{"released", "later"} {
		if err := os.WriteFile(filepath.Join(full, "file"), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		git("add", "file")
		git("commit", "-m", content)
	}
	release := git("rev-parse", "--short", "HEAD~")
	git("clone", "--no-local", "--depth=1", full, shallow)

	if _, err := checkOut(shallow, release, cache); err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("in a shallow clone: %v", err)
	}
	tree, err := checkOut(full, release, cache)
	if err != nil {
		t.Fatal(err)
	}
	if content, err := os.ReadFile(filepath.Join(tree, "file")); string(content) != "released" {
		t.Errorf("checked out %q, %v", content, err)
	}
}
