// Package tools holds the programs that build and test fwpkg, and the tests of
// the repository as a whole.
package tools

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/base/testenv"
)

const module = "github.com/fwpkg/fwpkg/"

// layers are in the order of docs/architecture.md. Each may import those before it.
var layers = []string{"internal/base/", "region/", "hex/", "trace/", "boards/", "flash/", "deploy/", "internal/", "cmd/"}

func layerOf(path string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return strings.HasPrefix(path+"/", layer) })
}

func importProblem(file, imported string) string {
	own, isOurs := strings.CutPrefix(imported, module)
	from := layerOf(file)
	isLibrary := from < layerOf("internal") && !strings.HasSuffix(file, "_test.go")
	switch {
	case imported == "C":
		return "the binary is built without cgo"
	case isLibrary && (imported == "log" || imported == "log/slog"):
		return "libraries never print"
	case !isOurs:
		return ""
	case layerOf(own) > from:
		return "that is a later layer"
	case layers[from] == "deploy/" && layers[layerOf(own)] == "flash/":
		return "deploy and flash do not import each other"
	}
	return ""
}

func TestImportsFollowTheLayers(t *testing.T) {
	repository := os.DirFS(testenv.Repository(t, "."))
	checked := 0
	err := fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.Contains(path, "testdata/") {
			return err
		}
		if layerOf(path) < 0 {
			t.Errorf("%s is in no layer", path)
			return nil
		}
		source, err := fs.ReadFile(repository, path)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, source, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			if problem := importProblem(path, imported); problem != "" {
				t.Errorf("%s imports %s: %s", path, imported, problem)
			}
			checked++
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}

func TestLayeringCatchesWrongImports(t *testing.T) {
	for file, imported := range map[string]string{
		"hex/image.go":                module + "trace",
		"deploy/repo/chain.go":        module + "flash/sim",
		"flash/plan.go":               module + "deploy",
		"flash/session.go":            module + "internal/job",
		"internal/base/problem/is.go": module + "region",
	} {
		if importProblem(file, imported) == "" {
			t.Errorf("%s may import %s", file, imported)
		}
	}
}
