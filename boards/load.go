package boards

import (
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Load returns a built-in board by name, or reads a board file: anything that
// ends in ".json" or has a slash. Such a file may inherit from a built-in board,
// or from another file, given relative to itself.
func Load(nameOrFile string) (*Board, error) {
	if !isFile(nameOrFile) {
		return Find(nameOrFile)
	}
	return usable(loadFile([]string{filepath.Clean(nameOrFile)}))
}

// Parse reads the content of a board file, which can inherit only from a
// built-in board. The name is the file's.
func Parse(name string, content []byte) (*Board, error) {
	document, err := jsondoc.Parse(name, content)
	if err != nil {
		return nil, err
	}
	return usable(fromDocument(name, document, func(parent string) (*Board, error) {
		return nil, problem.BadInput("bad-board", "a board that travels in a package cannot inherit from the file %s", parent).
			WithHint("inherit from a built-in board, and copy the other file's settings into this one")
	}))
}

func isFile(name string) bool {
	return strings.EqualFold(filepath.Ext(name), ".json") || strings.ContainsAny(name, `/\`)
}

func usable(board *Board, err error) (*Board, error) {
	if err == nil && board.Abstract {
		return nil, problem.BadInput("bad-board", "%s is abstract, so it can only be inherited", board.Name)
	}
	return board, err
}

// longestLineage also ends a cycle that links keep from being recognised.
const longestLineage = 32

// loadFile reads the last file of lineage, whose others inherit from it in turn.
func loadFile(lineage []string) (*Board, error) {
	path := lineage[len(lineage)-1]
	document, err := jsondoc.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, problem.BadInput("unknown-board", "there is no board file %s", path).
			WithHint("check the path, or name a built-in board; 'fwpkg boards' lists them")
	} else if err != nil {
		return nil, err
	}
	return fromDocument(path, document, func(parent string) (*Board, error) {
		if parent = filepath.FromSlash(strings.ReplaceAll(parent, `\`, "/")); !filepath.IsAbs(parent) {
			parent = filepath.Join(filepath.Dir(path), parent)
		}
		longer := append(slices.Clone(lineage), parent)
		if slices.Contains(lineage, parent) || len(lineage) == longestLineage {
			return nil, problem.BadInput("bad-board", "boards inherit in a circle: %s", strings.Join(longer, " -> "))
		}
		return loadFile(longer)
	})
}

func fromDocument(path string, document *jsondoc.Document, parentFile func(string) (*Board, error)) (*Board, error) {
	var own Board
	document.Decode(document.Root, &own)
	board := new(Board)
	if own.Inherits != "" {
		var err error
		if found, builtIn := lookUp(own.Inherits); builtIn {
			board = found.resolve()
		} else if isFile(own.Inherits) {
			board, err = parentFile(own.Inherits)
		} else {
			board, err = Find(own.Inherits) // a part number
		}
		document.Report(document.Root.Get("inherits"), err)
	}
	if err := document.Err(); err != nil {
		return nil, err
	}
	board.ResetAssumed = board.ResetAssumed && own.Reset == ""
	if err := board.override(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), document.Root.JSON()); err != nil {
		return nil, problem.BadInput("bad-board", "%s: %w", path, err)
	}
	if own.Flash.Sectors != nil && own.STM32.BankOption.Address == 0 && len(board.flaws()) == 0 && !board.STM32.BankOption.yields(board.Flash) {
		board.STM32.BankOption = BankOption{} // the file knows better than its parent
	}
	for _, found := range board.flaws() {
		document.Report(cmp.Or(document.Root.Get(found.key), document.Root), found.err)
	}
	if err := document.Err(); err != nil {
		return nil, err
	}
	return board, nil
}
