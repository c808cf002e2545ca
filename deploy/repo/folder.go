package repo

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// statusSuffix makes the name of the file beside a package's folder that holds
// its status. No variant has an underscore.
const statusSuffix = "_status"

// maxStatusFile is ample for one word in any encoding.
const maxStatusFile = 256

// Folder is a repository on a disk or a network share, with each package in
// <id>/<version>/<variant>. It answers from the packages themselves, and its
// index only spares parsing them, so copying or deleting packages by hand is safe.
type Folder struct {
	root string

	memoOnce sync.Once
	memo     memo
}

var _ Repository = (*Folder)(nil)

// NewFolder returns the repository in a folder, which the first package creates.
func NewFolder(path string) *Folder { return &Folder{root: filepath.Clean(path)} }

// Location is the folder's path.
func (f *Folder) Location() string { return f.root }

// Path is where a package of this name is put.
func (f *Folder) Path(ref deploy.Ref) string {
	return filepath.Join(f.root, filepath.FromSlash(ref.Path()))
}

// List implements [Repository].
func (f *Folder) List(ctx context.Context) ([]Entry, error) {
	return f.scan(ctx, func(name string) bool { return deploy.CheckID(name) == nil })
}

// Entries implements [Repository].
func (f *Folder) Entries(ctx context.Context, id string) ([]Entry, error) {
	// Where the file system ignores case, Motor and motor share a folder.
	entries, err := f.scan(ctx, func(name string) bool { return strings.EqualFold(name, id) })
	return withID(entries, id), err
}

// Lookup implements [Repository].
func (f *Folder) Lookup(_ context.Context, ref deploy.Ref) (Entry, error) {
	place, manifest, err := f.find(ref)
	if err != nil {
		return Entry{}, err
	}
	status, err := readStatus(f.Path(place) + statusSuffix)
	return describe(manifest, status), err
}

func (f *Folder) openFile(_ context.Context, ref deploy.Ref, name string) (io.ReadCloser, error) {
	place, _, err := f.find(ref)
	if err != nil {
		return nil, err
	}
	file, err := os.OpenInRoot(f.Path(place), filepath.FromSlash(name))
	if err != nil {
		return nil, problem.Within(f.Path(place), err)
	}
	return file, nil
}

// find gives the package with exactly this name, and its folder's spelling of it.
func (f *Folder) find(ref deploy.Ref) (deploy.Ref, *deploy.Manifest, error) {
	if err := ref.Check(); err != nil {
		return ref, nil, err
	}
	place := ref
	manifest, err := f.manifestAt(place)
	if errors.Is(err, fs.ErrNotExist) {
		if namesake, found := f.namesake(ref); found {
			place = namesake
			manifest, err = f.manifestAt(place)
		}
	}
	if errors.Is(err, fs.ErrNotExist) || err == nil && manifest.Ref != ref {
		return ref, nil, notIn(f.root, ref.String())
	}
	return place, manifest, err
}

// namesake finds the folder that has this name when letter case is ignored.
func (f *Folder) namesake(ref deploy.Ref) (deploy.Ref, bool) {
	spellings := func(name string, within ...string) []string {
		// A folder that cannot be listed fails the step that follows, by name.
		names, _ := subfolders(filepath.Join(f.root, filepath.Join(within...)))
		return slices.DeleteFunc(names, func(other string) bool { return !strings.EqualFold(other, name) })
	}
	for _, id := range spellings(ref.ID) {
		for _, version := range spellings(ref.Version, id) {
			if variants := spellings(ref.Variant, id, version); len(variants) > 0 {
				return deploy.Ref{ID: id, Version: version, Variant: variants[0]}, true
			}
		}
	}
	return deploy.Ref{}, false
}

// manifestAt reads the metainfo.json in the folder of that name.
func (f *Folder) manifestAt(place deploy.Ref) (*deploy.Manifest, error) {
	content, err := readMetainfo(f.Path(place))
	if err != nil {
		return nil, err
	}
	return f.parseManifest(place, content)
}

// parseManifest refuses a package that is in the folder of another name.
func (f *Folder) parseManifest(place deploy.Ref, content []byte) (*deploy.Manifest, error) {
	manifest, err := deploy.ReadManifest(content)
	if err == nil && !strings.EqualFold(manifest.Path(), place.Path()) {
		return nil, problem.Refused("misplaced-package", "%s holds %s", f.Path(place), manifest.Ref).
			WithHint("move it to %s; renaming a folder does not rename a package", f.Path(manifest.Ref))
	}
	return manifest, problem.Within(f.Path(place), err)
}

func readMetainfo(folder string) ([]byte, error) {
	return readSmallFile(filepath.Join(folder, deploy.MetainfoName), deploy.MaxMetainfoSize)
}

// readStatus reads a status file. Where there is none, the package is stable.
func readStatus(path string) (deploy.Status, error) {
	content, err := readSmallFile(path, maxStatusFile)
	if errors.Is(err, fs.ErrNotExist) {
		return deploy.Stable, nil
	}
	if err == nil {
		content, err = textfile.Decode(content)
	}
	if err != nil {
		return "", err
	}
	status, err := ParseStatus(string(content))
	return status, problem.Within(path, err)
}
