package repo

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/fwpkg/fwpkg/deploy"
)

func sampleEntries() []Entry {
	bare := Entry{Entry: deploy.Entry{
		Ref:    deploy.Ref{ID: "app", Version: "1.0.0", Variant: "release"},
		Digest: deploy.Digest(bytes.Repeat([]byte("a"), 64)), Status: deploy.Stable,
	}}
	full, escaped := bare, bare
	full.Version, full.Description, full.Keywords, full.Size = "2.0.0", "Küche {a}, b", []string{"x", "y"}, 105
	full.Dependencies = []deploy.Dependency{{ID: "a", Version: ">=1 <2"}, {ID: "b", Version: "^1", Variant: "debug", Target: "left"}}
	escaped.Version, escaped.Description = "3.0.0", "\"two\"\nlines"
	return []Entry{bare, full, escaped}
}

func TestIndexReadsTheSameHoweverItIsLaidOut(t *testing.T) {
	t.Parallel()
	entries := sampleEntries()
	written := must(encodeIndex(entries))
	var indented bytes.Buffer
	check(json.Indent(&indented, written, "", " "))
	for _, index := range [][]byte{written, indented.Bytes()} {
		if got := must(decodeIndex("", index)); !reflect.DeepEqual(got, entries) {
			t.Errorf("got %v from %s", got, index)
		}
	}
	wantEqual(t, len(must(decodeIndex("", must(encodeIndex(nil))))), 0)
}

// Every line that is one byte away from a plain one is either left to the JSON decoder or read as it would be.
func TestCutLinesAgreeWithJSON(t *testing.T) {
	t.Parallel()
	for _, entry := range sampleEntries()[:2] {
		line := string(must(jsonv2.Marshal(entry)))
		_, isPlain := cutLine(line)
		wantEqual(t, isPlain, true)
		for i := range len(line) {
			for _, other := range []string{"", " ", "\"", "\\", ",", "{", "}", "]", "0", "-", "+", "\t", "\xff"} {
				for _, changed := range []string{line[:i] + other + line[i:], line[:i] + other + line[i+1:]} {
					var want Entry
					err := jsonv2.Unmarshal([]byte(changed), &want)
					if got, isPlain := cutLine(changed); isPlain && (err != nil || !reflect.DeepEqual(got, want)) {
						t.Fatalf("%s: got %v, want %v, %v", changed, got, want, err)
					}
				}
			}
		}
	}
}
