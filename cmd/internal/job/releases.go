package job

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// Release is a package that a chip was found to hold.
type Release struct {
	deploy.Entry
	// Parts are those that are on the chip.
	Parts []deploy.Part
}

// Search finds the releases in repositories that a chip holds.
type Search struct {
	*Examiner
	Chain *repo.Chain
	Trust repo.Trust
	// ID, if set, is the only package that is considered.
	ID   string
	Warn func(warnings ...string)
}

// Releases lists every package that the chip holds, byte for byte.
func (s Search) Releases(ctx context.Context) ([]Release, error) {
	ids, err := s.ids(ctx)
	if err != nil {
		return nil, err
	}
	var releases []Release
	for _, id := range ids {
		found, err := s.releasesOf(ctx, id)
		if err != nil {
			return nil, err
		}
		releases = append(releases, found...)
	}
	return releases, nil
}

func (s Search) ids(ctx context.Context) ([]string, error) {
	if s.ID != "" {
		return []string{s.ID}, nil
	}
	var ids []string
	for i, repository := range s.Chain.Repositories() {
		entries, err := repository.List(ctx)
		if noOutputFolder := i == 0 && len(entries) == 0; err != nil && !noOutputFolder {
			s.Warn(fmt.Sprintf("%s was not searched in full: %v", repository.Location(), err))
		}
		for _, entry := range entries {
			ids = append(ids, entry.ID)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), ctx.Err()
}

// releasesOf spares downloads: it reads the chip's version by the layout of one
// release, and tries the others only if none with that version matches.
func (s Search) releasesOf(ctx context.Context, id string) ([]Release, error) {
	entries, err := s.Chain.Entries(ctx, id)
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	versions, err := s.versionsOnChip(ctx, entries[len(entries)-1])
	if err != nil {
		return nil, err
	}
	var likely, others []deploy.Entry
	tried := map[deploy.Ref]bool{}
	for _, entry := range entries {
		switch core, _, _ := strings.Cut(strings.ReplaceAll(entry.Version, "+", "-"), "-"); {
		case tried[entry.Ref]:
		case slices.Contains(versions, core):
			likely = append(likely, entry)
		default:
			others = append(others, entry)
		}
		tried[entry.Ref] = true
	}
	if found, err := s.among(ctx, likely); err != nil || len(found) > 0 {
		return found, err
	}
	return s.among(ctx, others)
}

func (s Search) versionsOnChip(ctx context.Context, entry deploy.Entry) ([]string, error) {
	product := s.load(ctx, entry)
	if product == nil {
		return nil, ctx.Err()
	}
	fields, err := s.Fields(ctx, product.Parts())
	var versions []string
	for _, field := range fields {
		if field.Package == entry.ID && field.Value != nil && slices.Contains([]trace.Format{trace.SemverMin8, trace.SemverMin16, trace.SemverMin32}, field.Format) {
			versions = append(versions, *field.Value)
		}
	}
	if problem.Is(err, "outside-memory") {
		err = nil
	}
	return versions, err
}

func (s Search) among(ctx context.Context, entries []deploy.Entry) ([]Release, error) {
	var found []Release
	for _, entry := range entries {
		product := s.load(ctx, entry)
		if product == nil {
			continue
		}
		parts, err := s.Holds(ctx, product)
		if err != nil {
			return nil, err
		}
		if parts != nil {
			found = append(found, Release{entry, parts})
		}
	}
	return found, ctx.Err()
}

// load passes over a package that is damaged or not trusted, with a warning.
func (s Search) load(ctx context.Context, entry deploy.Entry) *deploy.Product {
	root, _, err := s.Chain.Open(ctx, entry.Ref, entry.Digest)
	if err == nil {
		_, err = s.Trust.Check(root)
	}
	var product *deploy.Product
	if err == nil {
		product, err = deploy.Load(ctx, root, s.Chain)
	}
	if err != nil && ctx.Err() == nil {
		s.Warn(fmt.Sprintf("%s was passed over: %v", entry.Ref, err))
	}
	return product
}
