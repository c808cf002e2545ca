package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// TestSpecificationExamples runs testdata/specification, with the two examples
// of the published specification, byte for byte, as package.json and deployment.json.
func TestSpecificationExamples(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(testenv.Shared(t, "package-spec.txt"))
	if err != nil {
		t.Fatal(err)
	}
	examples := map[string]json.RawMessage{}
	for name, introduction := range map[string]string{"package.json": "example of a simple package", "deployment.json": "example of a deployment"} {
		_, rest, _ := strings.Cut(string(text), introduction)
		_, rest, _ = strings.Cut(rest, "\n")
		var example json.RawMessage
		if err := json.NewDecoder(strings.NewReader(rest)).Decode(&example); err != nil {
			t.Fatalf("%s: %v", introduction, err)
		}
		examples[name] = example
	}
	params := scriptParams(filepath.Join("testdata", "specification"))
	setup := params.Setup
	params.Setup = func(env *testscript.Env) error {
		for name, example := range examples {
			if err := os.WriteFile(filepath.Join(env.WorkDir, name), example, 0o644); err != nil {
				return err
			}
		}
		return setup(env)
	}
	testscript.Run(t, params)
}
