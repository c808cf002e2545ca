package repo

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/base/problem"
)

// Find is [deploy.Find] for a package that a person names. Where a repository is
// out of reach, or none is given, what was fetched earlier stands in, with a warning.
func (c *Chain) Find(ctx context.Context, wanted deploy.Dependency) (deploy.Entry, error) {
	catalog := &orCached{Chain: c}
	entry, err := deploy.Find(ctx, catalog, wanted)
	if problem.Is(err, "package-not-found") && len(catalog.outages) > 0 {
		// It may well exist, so the outage is the thing to mend.
		err = nil
		for _, out := range catalog.outages {
			err = errors.Join(err, out.cause)
		}
		return entry, err
	}
	for _, out := range catalog.outages {
		c.giveUpOn(out.repository, out.cause)
	}
	return entry, err
}

// orCached lets the cache answer for a repository that is out of reach.
type orCached struct {
	*Chain
	outages []outage
}

type outage struct {
	repository Repository
	cause      error
}

func (c *orCached) Entries(ctx context.Context, id string) ([]deploy.Entry, error) {
	entries, err := c.gather(ctx, id, func(repository Repository, err error) ([]Entry, error) {
		if ctx.Err() != nil || !problem.Is(err, codeUnreachable) && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		c.outages = append(c.outages, outage{repository, err})
		return c.cache.entries(originOf(repository), id)
	})
	if err != nil || len(entries) > 0 || slices.ContainsFunc(c.repositories, func(r Repository) bool { return r != c.output }) {
		return entries, err
	}
	cached, err := c.cache.entries("", id)
	for _, entry := range cached {
		if slices.ContainsFunc(entries, func(e deploy.Entry) bool { return e.Ref == entry.Ref }) {
			return nil, problem.BadInput("ambiguous-package", "the cache has different packages named %s", entry.Ref).
				WithHint("name the repository that you mean with --repo")
		}
		entries = append(entries, entry.Entry)
		c.warn("no repository is given, so %s is looked up among the packages fetched earlier", id)
	}
	return entries, err
}
