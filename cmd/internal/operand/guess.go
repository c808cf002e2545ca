package operand

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// mostChoices is as many versions as fit on a line.
const mostChoices = 12

// refuseGuess passes an exact version, and an id that has no more than one.
// The newest of several may be someone else's, in a shared repository.
func refuseGuess(ctx context.Context, catalog deploy.Catalog, wanted deploy.Dependency) error {
	if isExact(wanted.Version) {
		return nil
	}
	entries, err := catalog.Entries(ctx, wanted.ID)
	if err != nil {
		return err
	}
	var versions []string
	for _, entry := range entries {
		versions = append(versions, entry.Version)
	}
	slices.Sort(versions)
	if versions = slices.Compact(versions); len(versions) < 2 {
		return nil
	}
	// A repository lists only valid versions.
	slices.SortStableFunc(versions, func(a, b string) int { return semver.MustParse(b).Compare(semver.MustParse(a)) })
	choices := strings.Join(versions[:min(len(versions), mostChoices)], ", ")
	if len(versions) > mostChoices {
		choices += fmt.Sprintf(" and %d older", len(versions)-mostChoices)
	}
	return problem.BadInput("ambiguous-version", "%s has several versions: %s", wanted.ID, choices).
		WithHint("name the one that you mean as %s@VERSION or with --version, or name its folder", wanted.ID)
}

func isExact(version string) bool {
	_, err := semver.StrictNewVersion(strings.TrimPrefix(version, "v"))
	return err == nil
}
