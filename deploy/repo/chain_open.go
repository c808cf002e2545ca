package repo

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// newsPatience is how long a package that is at hand waits for word of its
// status. An offline station pays it once for each server.
const newsPatience = 3 * time.Second

// Open implements [deploy.Catalog]. It takes the package from a folder, else
// from the cache, and only else from a server; the digest makes them all alike.
func (c *Chain) Open(ctx context.Context, ref deploy.Ref, digest deploy.Digest) (*deploy.Package, deploy.Status, error) {
	if err := (Entry{Entry: deploy.Entry{Ref: ref, Digest: digest, Status: deploy.Stable}}).check(); err != nil {
		return nil, "", err
	}
	var obstacles []error
	for _, repository := range c.repositories {
		folder, isFolder := repository.(*Folder)
		if !isFolder {
			continue
		}
		switch place, manifest, err := folder.find(ref); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, "", err
		case manifest.Digest != digest:
			obstacles = append(obstacles, checkManifest(folder.Path(place), manifest, ref, digest))
		default:
			return c.openLocal(ctx, folder.Path(place), ref, digest)
		}
	}
	if !c.cache.has(digest) || c.needsRepair(digest) {
		if err := c.download(ctx, ref, digest, obstacles); err != nil {
			return nil, "", err
		}
	}
	status, err := c.refresh(ctx, ref, digest)
	if err != nil {
		return nil, "", err
	}
	pkg, err := c.cache.open(ref, digest)
	return pkg, status, err
}

// openLocal borrows a missing signature from a later repository, since stamping
// a release again gives an unsigned twin of it in the output folder.
func (c *Chain) openLocal(ctx context.Context, folder string, ref deploy.Ref, digest deploy.Digest) (*deploy.Package, deploy.Status, error) {
	pkg, err := openChecked(folder, ref, digest)
	if err != nil {
		return nil, "", err
	}
	latest, err := c.ask(ctx, ref, digest, pkg.Signature() == nil)
	if latest.signature != nil {
		pkg = pkg.WithSignature(latest.signature)
	}
	return pkg, latest.status, err
}

// download tries each server. The obstacles met explain a failure.
func (c *Chain) download(ctx context.Context, ref deploy.Ref, digest deploy.Digest, obstacles []error) error {
	var searched []string
	for _, repository := range c.repositories {
		searched = append(searched, repository.Location())
		if _, isFolder := repository.(*Folder); isFolder {
			continue
		}
		entry, err := repository.Lookup(ctx, ref)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			continue
		case err == nil && entry.Digest != digest:
			err = wrongDigest(repository.Location(), entry.Entry, ref, digest)
		case err == nil:
			err = c.cache.download(ctx, repository, ref, digest)
			// Altered bytes are never passed over in silence, though a mirror has good ones.
			if err == nil || !problem.Is(err, codeUnreachable) {
				return err
			}
		}
		obstacles = append(obstacles, err)
	}
	if len(obstacles) > 0 {
		return errors.Join(obstacles...)
	}
	return problem.BadInput("package-not-found", "%w", absence(ref.String()+" is not in "+strings.Join(append(searched, "the cache"), " or "))).
		WithHint("name the repository that has it with --repo")
}

// Status gives the most cautious status that any repository has for a package,
// or else the one it had when it was cached. Servers get only a moment to answer.
func (c *Chain) Status(ctx context.Context, ref deploy.Ref, digest deploy.Digest) (deploy.Status, error) {
	latest, err := c.ask(ctx, ref, digest, false)
	if err != nil {
		return "", err
	}
	return c.orLastKnown(digest, latest.status)
}

func (c *Chain) orLastKnown(digest deploy.Digest, status deploy.Status) (deploy.Status, error) {
	switch {
	case status != "":
		return status, nil
	case digest.Valid() && c.cache.has(digest):
		return c.cache.status(digest)
	}
	return deploy.Stable, nil
}

// refresh brings a cached package's status and signature up to date, if it can.
func (c *Chain) refresh(ctx context.Context, ref deploy.Ref, digest deploy.Digest) (deploy.Status, error) {
	latest, err := c.ask(ctx, ref, digest, true)
	if err != nil {
		return "", err
	}
	if err := c.cache.record(ctx, digest, latest); err != nil {
		c.warn("cannot update the cache: %v", err)
	}
	return c.orLastKnown(digest, latest.status)
}

// ask collects news of a package from the repositories that have it.
func (c *Chain) ask(ctx context.Context, ref deploy.Ref, digest deploy.Digest, forSignature bool) (news, error) {
	var latest news
	for _, repository := range c.repositories {
		if c.gaveUpOn(repository) {
			continue
		}
		brief, cancel := context.WithTimeout(ctx, newsPatience)
		entry, err := repository.Lookup(brief, ref)
		if err == nil && entry.Digest == digest {
			latest.status = moreCautious(latest.status, entry.Status)
			latest.origins = append(latest.origins, originOf(repository))
			if forSignature && latest.signature == nil {
				latest.signature, err = readSignature(brief, repository, ref)
			}
		}
		cancel()
		if ctx.Err() != nil {
			return news{}, ctx.Err()
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			c.giveUpOn(repository, err)
		}
	}
	return latest, nil
}

func (c *Chain) giveUpOn(repository Repository, cause error) {
	if !c.gaveUpOn(repository) {
		c.warn("carrying on without %s, so newer versions and changes of status are not seen: %v", repository.Location(), cause)
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.silent[repository] = true
}

func (c *Chain) gaveUpOn(repository Repository) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.silent[repository]
}

// originOf names a repository in a way that does not depend on the current folder.
func originOf(repository Repository) string {
	if folder, isFolder := repository.(*Folder); isFolder {
		if absolute, err := filepath.Abs(folder.root); err == nil {
			return absolute
		}
	}
	return repository.Location()
}
