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

	"github.com/fwpkg/fwpkg/internal/testenv"
)

const module = "github.com/fwpkg/fwpkg/"

// layers are in the order of docs/architecture.md. Each may import those before it.
var layers = []string{"internal/", "region/", "hex/", "trace/", "boards/", "flash/", "deploy/", "cmd/internal/", "cmd/fwpkg/"}

func layerOf(path string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return strings.HasPrefix(path+"/", layer) })
}

func importProblem(file, imported string) string {
	own, isOurs := strings.CutPrefix(imported, module)
	from := layerOf(file)
	isLibrary := from < layerOf("cmd/internal") && !strings.HasSuffix(file, "_test.go")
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

// importsByFile maps the path of each Go file of the repository to what it imports.
func importsByFile(t *testing.T) map[string][]string {
	t.Helper()
	repository := os.DirFS(testenv.Repository(t, "."))
	imports := map[string][]string{}
	err := fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.Contains(path, "testdata/") {
			return err
		}
		source, err := fs.ReadFile(repository, path)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, source, parser.ImportsOnly)
		if err != nil {
			return err
		}
		imports[path] = nil
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			imports[path] = append(imports[path], imported)
		}
		return nil
	})
	if err != nil || len(imports) == 0 {
		t.Fatalf("read %d files: %v", len(imports), err)
	}
	return imports
}

func TestImportsFollowTheLayers(t *testing.T) {
	for path, imports := range importsByFile(t) {
		if layerOf(path) < 0 {
			t.Errorf("%s is in no layer", path)
			continue
		}
		for _, imported := range imports {
			if problem := importProblem(path, imported); problem != "" {
				t.Errorf("%s imports %s: %s", path, imported, problem)
			}
		}
	}
}

// mutualImports names the pairs of top-level folders that import each other.
func mutualImports(imports map[string][]string) []string {
	type edge struct{ from, to string }
	edges := map[edge]bool{}
	for path, all := range imports {
		from, _, _ := strings.Cut(path, "/")
		for _, imported := range all {
			if own, isOurs := strings.CutPrefix(imported, module); isOurs {
				to, _, _ := strings.Cut(own, "/")
				edges[edge{from, to}] = true
			}
		}
	}
	var pairs []string
	for e := range edges {
		if e.from < e.to && edges[edge{e.to, e.from}] {
			pairs = append(pairs, e.from+" and "+e.to)
		}
	}
	return pairs
}

func TestNoTwoFoldersImportEachOther(t *testing.T) {
	imports := importsByFile(t)
	if pairs := mutualImports(imports); len(pairs) > 0 {
		t.Errorf("these import each other: %q", pairs)
	}
	imports["internal/problem/is.go"] = []string{module + "hex"}
	if pairs := mutualImports(imports); !slices.Equal(pairs, []string{"hex and internal"}) {
		t.Errorf("with an import of hex planted in internal, found %q", pairs)
	}
}

func TestLayeringCatchesWrongImports(t *testing.T) {
	for file, imported := range map[string]string{
		"hex/image.go":           module + "trace",
		"deploy/repo/chain.go":   module + "flash/sim",
		"flash/plan.go":          module + "deploy",
		"flash/session.go":       module + "cmd/internal/job",
		"internal/problem/is.go": module + "region",
	} {
		if importProblem(file, imported) == "" {
			t.Errorf("%s may import %s", file, imported)
		}
	}
}
