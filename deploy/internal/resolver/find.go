package resolver

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Find picks the highest version that wanted accepts, by the rules of deploy.Find.
func Find(ctx context.Context, catalog Catalog, wanted Dependency) (Entry, error) {
	accepted, err := parseVersions(cmp.Or(wanted.Version, "*"))
	if err := cmp.Or(naming.CheckID(wanted.ID), err); err != nil {
		return Entry{}, err
	}
	all, err := listCandidates(ctx, catalog, wanted.ID)
	if err != nil {
		return Entry{}, err
	}
	usable := slices.DeleteFunc(slices.Clone(all), func(c *candidate) bool {
		return wanted.Variant != "" && c.Variant != wanted.Variant || c.Deprecated && accepted.exact == ""
	})
	best := slices.IndexFunc(usable, func(c *candidate) bool { return accepted.has(c.version) })
	if best < 0 && wanted.Version == "" && len(usable) > 0 {
		best = 0 // there are only pre-releases
	}
	if best < 0 {
		return Entry{}, notFound(wanted, all)
	}
	var variants []string
	for _, c := range usable {
		if c.Version == usable[best].Version {
			variants = append(variants, c.Variant)
		}
	}
	if len(variants) > 1 {
		return Entry{}, problem.BadInput("ambiguous-variant", "%s@%s has several variants: %s", wanted.ID, usable[best].Version, strings.Join(variants, ", ")).
			WithHint("choose one with --variant")
	}
	return usable[best].Entry, nil
}
