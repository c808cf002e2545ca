package deploy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/fwpkg/fwpkg/deploy/internal/variables"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func parsed(t testing.TB, content []byte) *jsondoc.Document {
	t.Helper()
	doc, err := jsondoc.Parse("test", content)
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func everyKey(t testing.TB) []byte {
	t.Helper()
	content, err := os.ReadFile("testdata/every-key.json")
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestSchemaHasTheReadersKeysAndFormats(t *testing.T) {
	t.Parallel()
	root := parsed(t, []byte(Schema())).Root
	definitions := root.Get("$defs")
	for object, keys := range map[*jsondoc.Value]objectKeys{
		root: rootKeys, definitions.Get("artifact"): artifactKeys, definitions.Get("region"): regionKeys,
		definitions.Get("field"): fieldKeys, definitions.Get("validation"): validationKeys, root.Get("properties").Get("scm"): scmKeys,
		definitions.Get("boot_image"):                                  bootKeys,
		definitions.Get("dependency").Get("anyOf").Children[1]:         dependencyKeys,
		root.Get("properties").Get("license").Get("anyOf").Children[1]: licenseKeys,
	} {
		var properties map[string]json.RawMessage
		_ = json.Unmarshal(object.Get("properties").JSON(), &properties)
		want := slices.Sorted(slices.Values(slices.Concat(keys.both, keys.source)))
		if got := slices.Sorted(maps.Keys(properties)); !slices.Equal(got, want) {
			t.Errorf("the schema has %v, the reader %v", got, want)
		}
	}
	want, _ := json.Marshal(trace.Formats())
	if got := definitions.Get("format").Get("anyOf").Children[0].Get("enum").JSON(); !bytes.Equal(got, want) {
		t.Errorf("the schema has %s, the reader %s", got, want)
	}
}

// readStructure is what stamping finds in a source without its files.
func readStructure(doc *jsondoc.Document) error {
	s := stamping{reader: reader{Document: doc, unexpanded: map[*jsondoc.Value]bool{}}, source: &Source{"nowhere/" + SourceName, doc}, pkg: new(Package), variables: new(variables.Expander), names: newNameSet()}
	s.metainfo()
	drafts, _ := s.draftArtifacts()
	for _, d := range drafts {
		link := func(string, string, bool) (region.Range, error) { return region.Span(0, 64), nil }
		s.layout(d.node, s.newPlacer(d.node.Get("regions"), link, &region.Set{{End: 1 << 32}}).locate)
	}
	return doc.Err()
}

// mutations calls visit with the tree changed in one way at a time.
func mutations(parent *jsondoc.Value, path string, replacements []*jsondoc.Value, visit func(change string)) {
	original := parent.Children
	defer func() { parent.Children = original }()
	if parent.Kind == jsondoc.Object {
		for _, key := range []string{"unknown", "x-own"} {
			parent.Children = append(slices.Clip(original), &jsondoc.Value{Kind: jsondoc.Bool, Text: "true", Key: key})
			visit(path + " with " + key)
		}
	}
	for i, child := range original {
		at := path + "/" + child.Key
		parent.Children = slices.Delete(slices.Clone(original), i, i+1)
		visit(at + " removed")
		for _, replacement := range replacements {
			parent.Children = slices.Clone(original)
			parent.Children[i] = replacement.Clone()
			parent.Children[i].Key = child.Key
			visit(fmt.Sprintf("%s = %s", at, replacement.JSON()))
		}
		parent.Children = original
		mutations(child, at, replacements, visit)
	}
}

// The schema must pass all that the reader passes, and catch all of its errors of structure.
func TestSchemaAndReaderAgree(t *testing.T) {
	t.Parallel()
	compiler := jsonschema.NewCompiler()
	resource, _ := jsonschema.UnmarshalJSON(strings.NewReader(Schema()))
	if err := compiler.AddResource("schema.json", resource); err != nil {
		t.Fatal(err)
	}
	compiled := compiler.MustCompile("schema.json")
	structural := []string{"unknown-key", "wrong-type", "missing-key", "bad-id", "bad-variant", "bad-target", "bad-value"}
	doc, verdicts := parsed(t, everyKey(t)), map[bool]int{}
	compare := func(change string) {
		instance, _ := jsonschema.UnmarshalJSON(bytes.NewReader(doc.Root.JSON()))
		schemaErr, mayFail, mustFail := compiled.Validate(instance), false, false
		for _, one := range problem.List(readStructure(doc.Clone())) {
			if fromFlag := strings.Contains(one.Hint(), "give it with --"); !fromFlag && one.Code() != "not-found" {
				mayFail, mustFail = true, mustFail || slices.Contains(structural, one.Code())
			}
		}
		if verdicts[schemaErr == nil]++; schemaErr != nil && !mayFail || schemaErr == nil && mustFail {
			t.Errorf("%s: the schema says %v, the reader %v", change, schemaErr, readStructure(doc.Clone()))
		}
	}
	compare("unchanged")
	mutations(doc.Root, "", parsed(t, []byte(`[true, 7, "", "a b", "0x1_0", [], {}]`)).Root.Children, compare)
	if verdicts[true] < 100 || verdicts[false] < 100 {
		t.Errorf("too few of one verdict: %v", verdicts)
	}
}
