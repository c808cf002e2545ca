package repo

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// scan reads the packages of the ids wanted.
func (f *Folder) scan(ctx context.Context, wanted func(id string) bool) ([]Entry, error) {
	ids, err := subfolders(f.root)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, problem.BadInput(codeNoRepository, "%w", absence("there is no repository at "+f.root)).
			WithHint("check the path, and that a network share is mounted")
	}
	if err != nil {
		return nil, err
	}
	type release struct {
		id, version string
		entries     []Entry
		err         error
	}
	var releases []release
	var damage []error
	for _, id := range ids {
		if wanted(id) {
			versions, err := subfolders(filepath.Join(f.root, id))
			damage = append(damage, err)
			for _, version := range versions {
				releases = append(releases, release{id: id, version: version})
			}
		}
	}
	var readers sync.WaitGroup
	for first := range min(parallelRequests, len(releases)) { // a network share has a server's latency
		readers.Go(func() {
			for i := first; i < len(releases) && ctx.Err() == nil; i += parallelRequests {
				r := &releases[i]
				r.entries, r.err = f.scanVersion(r.id, r.version)
			}
		})
	}
	readers.Wait()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries := make([]Entry, 0, len(releases))
	for _, r := range releases {
		entries, damage = append(entries, r.entries...), append(damage, r.err)
	}
	sortEntries(entries)
	return entries, errors.Join(damage...)
}

// scanVersion passes over folders that are not packages, and reports those that are damaged.
func (f *Folder) scanVersion(id, version string) ([]Entry, error) {
	if isName := (deploy.Ref{ID: id, Version: version, Variant: "any"}).Check() == nil; !isName {
		return nil, nil
	}
	folder := filepath.Join(f.root, id, version)
	children, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var entries []Entry
	for _, variant := range foldersAmong(folder, children) {
		place := deploy.Ref{ID: id, Version: version, Variant: variant}
		if place.Check() != nil {
			continue
		}
		entry, damage := f.entryAt(place)
		if errors.Is(damage, fs.ErrNotExist) {
			continue
		}
		isStatus := func(child fs.DirEntry) bool { return strings.EqualFold(child.Name(), variant+statusSuffix) }
		if damage == nil && slices.ContainsFunc(children, isStatus) {
			entry.Status, damage = readStatus(f.Path(place) + statusSuffix)
		}
		if damage == nil {
			entries = append(entries, entry)
		}
		for _, cause := range problem.List(damage) {
			err = errors.Join(err, &damagedError{place, cause})
		}
	}
	return entries, err
}

// damagedError is a problem that is confined to one package's folder.
type damagedError struct {
	place deploy.Ref
	cause error
}

func (d *damagedError) Error() string { return d.cause.Error() }
func (d *damagedError) Unwrap() error { return d.cause }

// entryAt describes the package in the folder of that name, but for its status.
// Its metainfo.json is always read, and parsed only if the index does not know those very bytes.
func (f *Folder) entryAt(place deploy.Ref) (Entry, error) {
	content, err := readMetainfo(f.Path(place))
	if err != nil {
		return Entry{}, err
	}
	f.memoOnce.Do(func() { f.memo = readMemo(filepath.Join(f.root, indexName)) })
	if entry, known := f.memo.recall(content); known && entry.Ref == place {
		return entry, nil
	}
	manifest, err := f.parseManifest(place, content)
	if err != nil {
		return Entry{}, err
	}
	return describe(manifest, ""), nil
}

// subfolders lists the folders in one, links to folders included.
func subfolders(path string) ([]string, error) {
	children, err := os.ReadDir(path)
	return foldersAmong(path, children), err
}

func foldersAmong(parent string, children []fs.DirEntry) []string {
	var names []string
	for _, child := range children {
		isFolder := child.IsDir()
		if child.Type()&(fs.ModeSymlink|fs.ModeIrregular) != 0 { // a Windows junction is irregular
			target, err := os.Stat(filepath.Join(parent, child.Name()))
			isFolder = err == nil && target.IsDir()
		}
		if isFolder {
			names = append(names, child.Name())
		}
	}
	return names
}
