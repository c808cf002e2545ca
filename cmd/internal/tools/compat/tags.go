package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// compareTags covers the optional keys, which no run is sure to show.
func compareTags(released, current build) verdict {
	result := verdict{name: "JSON struct tags"}
	promised, releasedErr := objectsOf(released)
	offered, currentErr := objectsOf(current)
	if result.err = errors.Join(releasedErr, currentErr); result.err == nil {
		result.extent, result.breaks = fmt.Sprint(len(promised), " structs"), brokenObjects(promised, offered)
	}
	return result
}

// An object is a struct with JSON tags. Its keys include those that it embeds.
type object struct {
	name string
	keys []string
	// onlyEmbeds promises nothing: most such structs want methods, and are never encoded.
	onlyEmbeds bool
}

// brokenObjects names the objects whose keys no longer stand together in any
// struct. So a type may be renamed or moved, while a key that it loses is missed
// even though other structs use the same word.
func brokenObjects(promised, offered []object) []string {
	var breaks []string
	for _, old := range promised {
		fewest := old.keys
		for _, candidate := range offered {
			lacking := slices.DeleteFunc(slices.Clone(old.keys), func(key string) bool { return slices.Contains(candidate.keys, key) })
			if len(lacking) < len(fewest) {
				fewest = lacking
			}
		}
		if len(fewest) > 0 && !old.onlyEmbeds {
			breaks = append(breaks, fmt.Sprintf("gone: %q of %s", fewest, strings.TrimPrefix(old.name, module+"/")))
		}
	}
	slices.Sort(breaks)
	return breaks
}

// objectsOf reads the module's own packages that go into fwpkg.
func objectsOf(b build) ([]object, error) {
	listing, err := tool(b.tree, "go", "list", "-deps", "-json=ImportPath,Dir,GoFiles", "./cmd/fwpkg")
	if err != nil {
		return nil, err
	}
	all := structs{}
	for packages := json.NewDecoder(strings.NewReader(listing)); packages.More(); {
		var listed struct {
			ImportPath, Dir string
			GoFiles         []string
		}
		if err := packages.Decode(&listed); err != nil {
			return nil, err
		}
		if !strings.HasPrefix(listed.ImportPath, module+"/") {
			continue
		}
		for _, name := range listed.GoFiles {
			file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(listed.Dir, name), nil, parser.SkipObjectResolution)
			if err != nil {
				return nil, err
			}
			all.addFile(listed.ImportPath, file)
		}
	}
	if objects := all.objects(); len(objects) > 0 {
		return objects, nil
	}
	return nil, fmt.Errorf("found no JSON tags in %s", b.tree)
}

// structs are declarations by their full name. Local types may share one.
type structs map[string][]declaration

type declaration struct{ keys, embedded []string }

func (s structs) addFile(importPath string, file *ast.File) {
	names := map[ast.Expr]string{}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.TypeSpec:
			name := importPath + "." + node.Name.Name
			names[node.Type] = name
			if other := fullName(node.Type, importPath, file); other != "" {
				s[name] = append(s[name], declaration{embedded: []string{other}})
			}
		case *ast.StructType:
			name, isNamed := names[node]
			if !isNamed {
				name = importPath + " (an unnamed struct)"
			}
			s[name] = append(s[name], declare(node, importPath, file))
		}
		return true
	})
}

func declare(node *ast.StructType, importPath string, file *ast.File) declaration {
	var d declaration
	for _, field := range node.Fields.List {
		var tag string
		if field.Tag != nil {
			tag, _ = strconv.Unquote(field.Tag.Value) // the parser has checked it
		}
		switch key, _, _ := strings.Cut(reflect.StructTag(tag).Get("json"), ","); {
		case key == "" && len(field.Names) == 0:
			d.embedded = append(d.embedded, fullName(field.Type, importPath, file))
		case key != "" && key != "-":
			d.keys = append(d.keys, key)
		}
	}
	return d
}

// fullName is empty for a type that is not given by name.
func fullName(expression ast.Expr, importPath string, file *ast.File) string {
	switch expression := expression.(type) {
	case *ast.StarExpr:
		return fullName(expression.X, importPath, file)
	case *ast.Ident:
		return importPath + "." + expression.Name
	case *ast.SelectorExpr:
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			local := path.Base(imported)
			if spec.Name != nil {
				local = spec.Name.Name
			}
			if qualifier, ok := expression.X.(*ast.Ident); ok && qualifier.Name == local {
				return imported + "." + expression.Sel.Name
			}
		}
	}
	return ""
}

func (s structs) objects() []object {
	var objects []object
	for _, name := range slices.Sorted(maps.Keys(s)) {
		for _, d := range s[name] {
			if keys := s.keysOf(d, []string{name}); len(keys) > 0 {
				objects = append(objects, object{name, keys, len(d.keys) == 0})
			}
		}
	}
	return objects
}

func (s structs) keysOf(d declaration, entered []string) []string {
	keys := slices.Clone(d.keys)
	for _, name := range d.embedded {
		if !slices.Contains(entered, name) {
			for _, inner := range s[name] {
				keys = append(keys, s.keysOf(inner, append(entered, name))...)
			}
		}
	}
	return keys
}
