package repo

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Find is [deploy.Find] for a package that a person names. Where a repository is
// out of reach, or none is given, what was fetched earlier stands in, with a warning.
// A damaged package is passed over, with a warning, only if it cannot be the one meant.
func (c *Chain) Find(ctx context.Context, wanted deploy.Dependency) (deploy.Entry, error) {
	catalog := &orCached{Chain: c, wanted: wanted}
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
	if problem.Is(err, "package-not-found") && !catalog.known {
		err = c.unknownID(wanted.ID, problem.From(err))
	}
	return entry, err
}

// unknownID adds where an id was sought, and what may have been meant.
func (c *Chain) unknownID(id string, cause *problem.Error) error {
	var searched, ids []string
	for _, repository := range c.repositories {
		searched, ids = append(searched, repository.Location()), append(ids, idsAtHand(repository)...)
	}
	if !c.hasLocations() {
		searched = append(searched, "the cache")
	}
	err := problem.BadInput(cause.Code(), "%w; looked in %s", cause, strings.Join(searched, " and "))
	ids = slices.DeleteFunc(ids, func(other string) bool { return other == id || deploy.CheckID(other) != nil })
	if nearest := suggest.Nearest(id, ids); nearest != "" {
		return err.WithHint("did you mean %q?", nearest)
	}
	return err
}

// idsAtHand names what a repository holds, as far as that takes no request.
func idsAtHand(repository Repository) (ids []string) {
	switch r := repository.(type) {
	case *Folder:
		ids, _ = subfolders(r.root) // one that cannot be listed suggests nothing
	case *webFolder:
		r.mutex.Lock()
		defer r.mutex.Unlock()
		ids = slices.Sorted(maps.Keys(r.byID))
	}
	return ids
}

// hasLocations reports that there is more to search than the output folder.
func (c *Chain) hasLocations() bool {
	return slices.ContainsFunc(c.repositories, func(r Repository) bool { return r != c.output })
}

// orCached lets the cache answer for a repository that is out of reach.
type orCached struct {
	*Chain
	wanted  deploy.Dependency
	outages []outage
	// known reports that the id has some version.
	known bool
}

type outage struct {
	repository Repository
	cause      error
}

func (c *orCached) Entries(ctx context.Context, id string) (entries []deploy.Entry, err error) {
	defer func() { c.known = len(entries) > 0 }()
	entries, err = c.gather(ctx, id, func(repository Repository, sound []Entry, err error) ([]Entry, error) {
		if err = c.withoutUnrelatedDamage(err); err == nil {
			return sound, nil
		}
		if ctx.Err() != nil || !problem.Is(err, codeUnreachable) && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		c.outages = append(c.outages, outage{repository, err})
		return c.cache.entries(originOf(repository), id)
	})
	if err != nil || len(entries) > 0 || c.hasLocations() {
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

// withoutUnrelatedDamage turns into warnings the problems of packages that are not wanted.
func (c *orCached) withoutUnrelatedDamage(err error) error {
	var related []error
	all := problem.List(err)
	for _, one := range all {
		if damaged, ok := errors.AsType[*damagedError](one); ok && !couldMean(c.wanted, damaged.place) {
			c.warn("passing over %s, which is damaged: %v", damaged.place, one)
		} else {
			related = append(related, one)
		}
	}
	if len(related) == len(all) {
		return err
	}
	return errors.Join(related...)
}

// couldMean errs towards yes. A folder's name may differ from its package's in letter case.
func couldMean(wanted deploy.Dependency, place deploy.Ref) bool {
	if wanted.Variant != "" && !strings.EqualFold(wanted.Variant, place.Variant) {
		return false
	}
	if exact, err := semver.StrictNewVersion(strings.TrimPrefix(wanted.Version, "v")); err == nil {
		return strings.EqualFold(exact.Original(), place.Version)
	}
	within, rangeErr := semver.NewConstraint(wanted.Version)
	version, err := semver.StrictNewVersion(place.Version)
	return wanted.Version == "" || rangeErr != nil || err != nil || within.Check(version)
}
