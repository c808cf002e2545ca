package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const cacheVariable = "FWPKG_CACHE"

// cache keeps packages by digest:
//
//	packages/<digest>/           a package's folder
//	packages/<digest>_status     its status when last online
//	origins/<location>/<digest>  an empty file: that repository has it
//
// Its root is empty if the user has no cache folder.
type cache struct{ root string }

func userCache() cache {
	if root := os.Getenv(cacheVariable); root != "" {
		return cache{root}
	}
	if parent, err := os.UserCacheDir(); err == nil {
		return cache{filepath.Join(parent, "fwpkg")}
	}
	return cache{}
}

func (c cache) path(digest deploy.Digest) string {
	return filepath.Join(c.root, "packages", string(digest))
}

func (c cache) originFolder(location string) string {
	return filepath.Join(c.root, "origins", fingerprint(location))
}

func (c cache) has(digest deploy.Digest) bool {
	_, err := os.Stat(c.path(digest))
	return c.root != "" && err == nil
}

func (c cache) open(ref deploy.Ref, digest deploy.Digest) (*deploy.Package, error) {
	pkg, err := openChecked(c.path(digest), ref, digest)
	if err != nil {
		return nil, damagedCache(ref.String(), err)
	}
	return pkg, nil
}

func damagedCache(what string, cause error) error {
	return problem.Refused("damaged-cache", "the cached copy of %s is damaged: %w", what, cause).
		WithHint("run fwpkg fetch again to replace it, or delete that folder")
}

// openChecked opens a package's folder, which must hold the package expected.
func openChecked(folder string, ref deploy.Ref, digest deploy.Digest) (*deploy.Package, error) {
	pkg, err := deploy.OpenFolder(folder)
	if err != nil {
		return nil, err
	}
	return pkg, checkIdentity(folder, pkg, ref, digest)
}

func checkIdentity(place string, pkg *deploy.Package, ref deploy.Ref, digest deploy.Digest) error {
	manifest, err := pkg.Manifest()
	if err != nil {
		return err
	}
	return checkManifest(place, manifest, ref, digest)
}

func checkManifest(place string, manifest *deploy.Manifest, ref deploy.Ref, digest deploy.Digest) error {
	if manifest.Ref == ref && manifest.Digest == digest {
		return nil
	}
	return wrongDigest(place+"/"+deploy.MetainfoName, manifest.Entry(), ref, digest)
}

func wrongDigest(place string, found deploy.Entry, ref deploy.Ref, digest deploy.Digest) error {
	return problem.Refused("digest-mismatch", "%s: expected %s with digest %s, found %s with digest %s",
		place, ref, digest.Short(), found.Ref, found.Digest.Short()).
		WithHint("the package was replaced or altered: name a repository that has the original, or stamp the deployment again")
}

// store adds what fill writes, in place of any copy that is there.
func (c cache) store(ctx context.Context, digest deploy.Digest, fill func(deploy.Sink) error) error {
	if c.root == "" {
		return problem.BadInput("no-cache", "this user has no folder for a cache").WithHint("name one in %s", cacheVariable)
	}
	stage, err := beginStaging(ctx, c.root)
	if err != nil {
		return problem.From(fmt.Errorf("cannot write to the cache: %w", err)).WithHint("name a writable folder in %s", cacheVariable)
	}
	defer stage.end()
	old := ""
	if c.has(digest) {
		if c.check(digest) == nil {
			return nil // another process fetched it while this one waited
		}
		old = c.path(digest)
	}
	if err := fill(stage.create); err != nil {
		return err
	}
	return stage.commit(c.path(digest), old)
}

// check hashes a cached package.
func (c cache) check(digest deploy.Digest) error {
	manifest, err := c.manifest(digest)
	if err != nil {
		return err
	}
	return problem.Within(c.path(digest), checkFiles(c.path(digest), manifest))
}

func (c cache) manifest(digest deploy.Digest) (*deploy.Manifest, error) {
	content, err := readMetainfo(c.path(digest))
	if err != nil {
		return nil, err
	}
	manifest, err := deploy.ReadManifest(content)
	if err != nil {
		return nil, problem.Within(c.path(digest), err)
	}
	return manifest, checkManifest(c.path(digest), manifest, manifest.Ref, digest)
}

// download copies a package into the cache, checking each file as it arrives.
func (c cache) download(ctx context.Context, from Repository, ref deploy.Ref, digest deploy.Digest) error {
	place := from.Location() + "/" + ref.Path()
	return c.store(ctx, digest, func(sink deploy.Sink) error {
		manifest, err := readManifest(ctx, from, ref)
		if err != nil {
			return err
		}
		if err := checkManifest(place, manifest, ref, digest); err != nil {
			return err
		}
		for _, file := range manifest.Files {
			body, err := from.openFile(ctx, ref, file.Name)
			if err != nil {
				return err
			}
			err = writeTo(sink, file.Name, func(w io.Writer) error { return copyChecked(w, body, file) })
			_ = body.Close()
			if err != nil {
				return problem.Within(place, err)
			}
		}
		signature, err := readSignature(ctx, from, ref)
		if signature != nil {
			err = writeBytesTo(sink, deploy.SignatureName, signature)
		}
		if err != nil {
			return err
		}
		return writeBytesTo(sink, deploy.MetainfoName, manifest.JSON)
	})
}

func writeTo(sink deploy.Sink, name string, fill func(io.Writer) error) error {
	file, err := sink(name)
	if err != nil {
		return err
	}
	return errors.Join(fill(file), file.Close())
}

func writeBytesTo(sink deploy.Sink, name string, content []byte) error {
	return writeTo(sink, name, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// news is what can change about a package after it was cached.
type news struct {
	status    deploy.Status
	origins   []string
	signature []byte
}

// record keeps news for when the repositories are out of reach. It takes the
// lock only if something changed, so that using a cached package waits for nobody.
func (c cache) record(ctx context.Context, digest deploy.Digest, latest news) error {
	files := map[string][]byte{}
	if latest.status != "" {
		files[c.path(digest)+statusSuffix] = []byte(latest.status + "\n")
	}
	if latest.signature != nil {
		files[filepath.Join(c.path(digest), deploy.SignatureName)] = latest.signature
	}
	for _, location := range latest.origins {
		files[filepath.Join(c.originFolder(location), string(digest))] = nil
	}
	var stage *staging
	for path, content := range files {
		present, err := os.ReadFile(path)
		if err == nil && bytes.Equal(present, content) {
			continue
		}
		if stage == nil {
			if stage, err = beginStaging(ctx, c.root); err != nil {
				return err
			}
			defer stage.end()
		}
		if err := stage.replaceFile(path, content); err != nil {
			return err
		}
	}
	return nil
}

func (c cache) status(digest deploy.Digest) (deploy.Status, error) {
	return readStatus(c.path(digest) + statusSuffix)
}

// entries lists the cached packages of an id that came from a location, or from anywhere if that is empty.
func (c cache) entries(location, id string) ([]Entry, error) {
	if c.root == "" {
		return nil, nil
	}
	folder := c.originFolder(location)
	if location == "" {
		folder = c.path("")
	}
	children, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var entries []Entry
	for _, child := range children {
		digest := deploy.Digest(child.Name())
		if !digest.Valid() || !c.has(digest) {
			continue
		}
		// One that cannot be read might be the newest of this id, so it is not passed over.
		manifest, err := c.manifest(digest)
		if err != nil {
			return nil, damagedCache("a package", err)
		}
		if manifest.ID != id {
			continue
		}
		status, err := c.status(digest)
		if err != nil {
			return nil, damagedCache(manifest.String(), err)
		}
		entries = append(entries, describe(manifest, status))
	}
	sortEntries(entries)
	return entries, nil
}
