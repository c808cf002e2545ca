package deploy_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// files are the contents of a project, by path.
type files map[string]string

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// project writes files into a new folder.
func project(t testing.TB, content files) string {
	t.Helper()
	tree := fstest.MapFS{}
	for name, text := range content {
		tree[name] = &fstest.MapFile{Data: []byte(text)}
	}
	folder := filepath.Join(t.TempDir(), "project")
	if err := os.CopyFS(folder, tree); err != nil {
		t.Fatal(err)
	}
	return folder
}

// source is a valid identity on line 1, and members from line 2 on.
func source(id, members string) string {
	return fmt.Sprintf(`{"id": %q, "name": "N", "description": "D", "version": "1.2.3", "variant": "debug",`+"\n%s}", id, members)
}

// constant is a source whose one artifact holds a byte at an address.
func constant(id string, address, value int, artifactMembers, members string) string {
	return source(id, fmt.Sprintf(`"artifacts": [{"file": "a.hex", "empty": true,
		"regions": {"r": {"start": %d, "length": 1, "fill": %d}}, %s}], %s`, address, value, artifactMembers, members))
}

// intelHex is a file with a run of text at each address.
func intelHex(runs map[uint64]string) string {
	var image hex.Image
	for address, data := range runs {
		must(0, image.Add(address, []byte(data)))
	}
	var out strings.Builder
	must(0, hex.Write(&out, &image, hex.WriteOptions{Format: hex.IntelHex}))
	return out.String()
}

func stampAt(path string, options deploy.StampOptions) (*deploy.Product, error) {
	read, err := deploy.ReadSource(path)
	if err != nil {
		return nil, err
	}
	return read.Stamp(context.Background(), options)
}

func stamp(t testing.TB, text string, options deploy.StampOptions) (*deploy.Product, error) {
	t.Helper()
	return stampAt(project(t, files{deploy.SourceName: text}), options)
}

type memoryFile struct {
	bytes.Buffer
	file *fstest.MapFile
}

func (m *memoryFile) Close() error {
	m.file.Data = m.Bytes()
	return nil
}

// stored writes a package into memory.
func stored(pkg *deploy.Package) fstest.MapFS {
	tree := fstest.MapFS{}
	must(pkg.Write(context.Background(), func(name string) (io.WriteCloser, error) {
		tree[name] = &fstest.MapFile{}
		return &memoryFile{file: tree[name]}, nil
	}))
	return tree
}

// shelf is a catalog of packages in memory.
type shelf struct {
	packages   []*deploy.Package
	deprecated string
}

func (s *shelf) add(t testing.TB, text, version string) *deploy.Package {
	t.Helper()
	pkg := must(deploy.Open(stored(must(stamp(t, text, deploy.StampOptions{Version: version, Catalog: s})).Root)))
	s.packages = append(s.packages, pkg)
	return pkg
}

func (s *shelf) status(ref deploy.Ref) deploy.Status {
	if ref.ID+"@"+ref.Version == s.deprecated {
		return deploy.Deprecated
	}
	return deploy.Stable
}

func (s *shelf) Entries(_ context.Context, id string) (entries []deploy.Entry, err error) {
	for _, pkg := range s.packages {
		if entry := must(pkg.Manifest()).Entry(); entry.ID == id {
			entry.Status = s.status(entry.Ref)
			entries = append(entries, entry)
		}
	}
	return entries, nil
}

// Open ignores the digest, as a faulty repository might.
func (s *shelf) Open(_ context.Context, ref deploy.Ref, _ deploy.Digest) (*deploy.Package, deploy.Status, error) {
	for _, pkg := range s.packages {
		if pkg.Ref() == ref {
			return pkg, s.status(ref), nil
		}
	}
	return nil, "", fs.ErrNotExist
}

// wantProblem requires err to have the code, and the phrases in its messages or hints.
func wantProblem(t testing.TB, err error, code string, phrases ...string) {
	t.Helper()
	said := ""
	for _, one := range problem.List(err) {
		said += fmt.Sprintf("[%s] %s (%s)\n", one.Code(), one, one.Hint())
	}
	for _, phrase := range append(phrases, "["+code+"]") {
		if !strings.Contains(said, phrase) {
			t.Errorf("want %s in: %s", phrase, said)
		}
	}
}

func bytesAt(image *hex.Image, address, length uint64) string {
	return string(image.Read(region.Span(address, length), '?'))
}
