package families

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

const module = "github.com/fwpkg/fwpkg/"

// rule finds the code that chooses by protocol. It learns the protocols from
// package boards and the folders from the table, so a new family is held too.
type rule struct {
	// protocols maps the name of each constant to its value.
	protocols map[string]boards.Protocol
	folders   []string
}

func parse(t *testing.T, name string, source []byte) *ast.File {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func parseIn(t *testing.T, repository fs.FS, name string) *ast.File {
	t.Helper()
	source, err := fs.ReadFile(repository, name)
	if err != nil {
		t.Fatal(err)
	}
	return parse(t, name, source)
}

func textOf(expression ast.Expr) string {
	literal, isLiteral := expression.(*ast.BasicLit)
	if !isLiteral {
		return ""
	}
	text, _ := strconv.Unquote(literal.Value)
	return text
}

// nameOf gives the last name of x or of y.x.
func nameOf(expression ast.Expr) string {
	switch e := expression.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	}
	return ""
}

func newRule(t *testing.T) (rule, fs.FS) {
	t.Helper()
	repository := os.DirFS(testenv.Repository(t, "."))
	r := rule{protocols: map[string]boards.Protocol{}}
	for node := range ast.Preorder(parseIn(t, repository, "boards/protocol.go")) {
		if spec, isValue := node.(*ast.ValueSpec); isValue && nameOf(spec.Type) == "Protocol" {
			r.protocols[spec.Names[0].Name] = boards.Protocol(textOf(spec.Values[0]))
		}
	}
	// A family's folder is the one above its simulated device.
	for _, spec := range parseIn(t, repository, "flash/internal/families/table.go").Imports {
		if folder := path.Dir(strings.TrimPrefix(textOf(spec.Path), module)); path.Dir(folder) == "flash/internal" {
			r.folders = append(r.folders, folder+"/")
		}
	}
	if len(r.protocols) == 0 || len(r.folders) != len(table) {
		t.Fatalf("found the protocols %q, and the folders %q for %d rows", r.protocols, r.folders, len(table))
	}
	return r, repository
}

func (r rule) inFamily(name string) bool {
	return slices.ContainsFunc(r.folders, func(folder string) bool { return strings.HasPrefix(name+"/", folder) })
}

func (r rule) exempts(name string) bool {
	return r.inFamily(name) || path.Dir(name) == "boards" || path.Dir(name) == "flash/internal/families" ||
		strings.HasSuffix(name, "_test.go") || strings.Contains(name, "testdata/")
}

// breach says how a piece of code chooses by protocol, or gives "".
func (r rule) breach(node ast.Node) string {
	isProtocol := func(e ast.Expr) bool { return strings.EqualFold(nameOf(e), "protocol") }
	switch n := node.(type) {
	case *ast.ImportSpec:
		if r.inFamily(strings.TrimPrefix(textOf(n.Path), module)) {
			return "imports a family's folder"
		}
	case *ast.SelectorExpr:
		if nameOf(n.X) == "boards" && r.protocols[n.Sel.Name] != "" {
			return "names the protocol " + n.Sel.Name
		}
		if owner := nameOf(n.X); n.Sel.Name == "DFU" && owner != "hex" && !strings.EqualFold(owner, "board") {
			return "asks whether a port is DFU"
		}
	case *ast.CallExpr:
		if nameOf(n.Fun) == "Serial" && len(n.Args) == 0 {
			return "calls Protocol.Serial"
		}
		if len(n.Args) == 1 && (nameOf(n.Fun) == "Speaks" || isProtocol(n.Fun)) && textOf(n.Args[0]) != "" {
			return "spells out a protocol"
		}
	case *ast.BinaryExpr:
		if isProtocol(n.X) && textOf(n.Y) != "" && n.Op != token.ADD {
			return "compares a protocol with text"
		}
	case *ast.SwitchStmt:
		if isProtocol(n.Tag) {
			return "switches on a protocol"
		}
	}
	return ""
}

func (r rule) breaches(file *ast.File) (found []string) {
	for node := range ast.Preorder(file) {
		if breach := r.breach(node); breach != "" {
			found = append(found, breach)
		}
	}
	return found
}

func TestOnlyTheTableChoosesByProtocol(t *testing.T) {
	t.Parallel()
	r, repository := newRule(t)
	checked := 0
	err := fs.WalkDir(repository, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || r.exempts(name) {
			return err
		}
		checked++
		for _, breach := range r.breaches(parseIn(t, repository, name)) {
			t.Errorf("%s %s; let the family's row say it", name, breach)
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("read %d files: %v", checked, err)
	}
}

func TestChoicesByProtocolAreCaught(t *testing.T) {
	t.Parallel()
	r, _ := newRule(t)
	for _, planted := range []string{
		`import "` + module + `flash/internal/avr/avrsim"`,
		`var _ = board.Speaks(boards.STM32USART)`,
		`var _ = board.Speaks("dfu")`,
		`var _ = boards.Protocol("dfu")`,
		`var _ = board.Protocols[0].Serial()`,
		`var _ = !port.DFU`,
		`var _ = chip.Protocol != "dfu"`,
		`func f() { switch e.protocol {} }`,
	} {
		if found := r.breaches(parse(t, "planted.go", []byte("package p\n"+planted))); len(found) != 1 {
			t.Errorf("in %s, found %q", planted, found)
		}
	}
}

func TestEveryProtocolHasOneWholeRow(t *testing.T) {
	t.Parallel()
	r, _ := newRule(t)
	rowsOf := map[boards.Protocol]int{}
	for _, row := range table {
		for protocol := range row.Protocols {
			rowsOf[protocol]++
			if row.Open == nil || len(row.Ports) == 0 || protocol.Serial() != row.Takes(family.Serial) {
				t.Errorf("the row of %s lacks Open or Ports, or differs from package boards on serial ports", protocol)
			}
		}
	}
	for _, protocol := range r.protocols {
		if rowsOf[protocol] != 1 {
			t.Errorf("%s has %d rows", protocol, rowsOf[protocol])
		}
	}
	for _, kind := range PortKinds() {
		if kind.Present == nil || KindOf(family.Port{Kind: kind.Name}) != kind || SchemeNamed(kind.Scheme.Name) != kind.Scheme {
			t.Errorf("the kind of port %q lacks Present, or its name or its scheme's is taken", kind.Name)
		}
	}
}
