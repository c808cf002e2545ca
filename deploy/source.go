package deploy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/git"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Source is a package description as a person writes it. It can be stamped any
// number of times.
type Source struct {
	path string
	doc  *jsondoc.Document
}

// ReadSource reads a source file, or the fwpkg.json in a folder. It checks only
// the syntax: what the file means depends on the options of [Source.Stamp].
func ReadSource(path string) (*Source, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, SourceName)
	}
	doc, err := jsondoc.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, problem.BadInput("not-found", "there is no source %s", path).
			WithHint("check the path, or write a first one with: fwpkg init FIRMWARE")
	case err != nil && strings.EqualFold(extensionOf(path), "fwpkg"):
		return nil, problem.BadInput("not-a-source", "%s is a bundle, which is already stamped", path).
			WithHint("give the %s that it was made from", SourceName)
	case err != nil:
		if _, unknown := hex.ParseFormat(extensionOf(path)); unknown == nil && problem.From(err).Code() != "permission" {
			err = problem.BadInput("not-a-source", "%s is not a source, which is a JSON file", path).
				WithHint("write a source for it with: fwpkg init %s", path)
		}
		return nil, err
	case !doc.Is(doc.Root, jsondoc.Object):
		return nil, doc.Err()
	case isStored(doc.Root):
		return nil, problem.BadInput("not-a-source", "%s belongs to a package that is already stamped", path).
			WithHint("give the %s that it was made from", SourceName)
	}
	return &Source{path: path, doc: doc}, nil
}

// Path is the file that was read.
func (s *Source) Path() string { return s.path }

// OutputFolder is where packages go by default: dist beside the source.
func (s *Source) OutputFolder() string { return filepath.Join(s.folder(), "dist") }

func (s *Source) folder() string { return filepath.Dir(s.path) }

// locate turns a path in the source into one of this machine. A slash that a
// variable puts first makes an absolute path; one that is typed means the git root.
func (s *Source) locate(path string, fromVariable bool) (string, error) {
	if strings.ContainsAny(path, "\b\f\n\r\t") {
		return "", problem.BadInput("bad-path", "the path %q has a control character", path).
			WithHint(`JSON reads \b, \f, \n, \r and \t that way: use / or double each backslash`)
	}
	if strings.HasPrefix(strings.ToLower(path), "file://") {
		return "", problem.BadInput("bad-path", "%q would work only on this machine", path).
			WithHint("give the file's path relative to the source")
	}
	native := filepath.FromSlash(strings.ReplaceAll(path, `\`, "/"))
	switch rooted := strings.IndexAny(path, `/\`) == 0; {
	case rooted && !fromVariable:
		root := git.Root(s.folder())
		if root == "" {
			return "", problem.BadInput("no-git", "%q starts at the git root, but %s is in no git checkout", path, s.path).
				WithHint("write the path relative to the source, without the first slash")
		}
		return filepath.Join(root, native), nil
	case rooted || filepath.IsAbs(native):
		return native, nil
	}
	return filepath.Join(s.folder(), native), nil
}
