package deploy

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/deploy/internal/resolver"
)

// Find picks the package that "id@range" means: the highest version in the
// range. An empty Version means any, and an empty Variant the only one that
// this version has. Only an exact version finds a deprecated package.
func Find(ctx context.Context, catalog Catalog, wanted Dependency) (Entry, error) {
	var listed []Entry
	found, err := resolver.Find(ctx, func(ctx context.Context, id string) (_ []resolver.Entry, err error) {
		listed, err = entriesOf(ctx, catalog, id)
		return forResolver(listed...), err
	}, resolver.Dependency(wanted))
	if err != nil {
		return Entry{}, err
	}
	return listed[slices.IndexFunc(listed, func(e Entry) bool { return e.Ref == Ref(found.Ref) })], nil
}

// resolve chooses a package for every place that root's dependencies lead to.
func resolve(ctx context.Context, catalog Catalog, root Entry) (lock []Locked, err error) {
	chosen, err := resolver.Resolve(ctx, func(ctx context.Context, id string) ([]resolver.Entry, error) {
		listed, err := entriesOf(ctx, catalog, id)
		return forResolver(listed...), err
	}, forResolver(root)[0])
	for _, choice := range chosen {
		lock = append(lock, Locked{Ref(choice.Ref), choice.Target, Digest(choice.Digest)})
	}
	return lock, err
}

// entriesOf takes a nil catalog for an empty one.
func entriesOf(ctx context.Context, catalog Catalog, id string) ([]Entry, error) {
	if catalog == nil {
		return nil, nil
	}
	return catalog.Entries(ctx, id)
}

func forResolver(entries ...Entry) []resolver.Entry {
	converted := make([]resolver.Entry, len(entries))
	for i, e := range entries {
		needs := make([]resolver.Dependency, len(e.Dependencies))
		for j, wanted := range e.Dependencies {
			needs[j] = resolver.Dependency(wanted)
		}
		converted[i] = resolver.Entry{Ref: naming.Ref(e.Ref), Digest: string(e.Digest), Deprecated: e.Status == Deprecated, Dependencies: needs}
	}
	return converted
}
