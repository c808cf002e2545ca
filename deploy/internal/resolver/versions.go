package resolver

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// versions is the set of versions that a dependency accepts.
type versions struct {
	// exact is empty for a range.
	exact  string
	within *semver.Constraints
	// answers spares checking a version again, which backtracking does often.
	answers map[string]bool
}

func parseVersions(text string) (*versions, error) {
	text = strings.TrimSpace(text)
	if exact := naming.WithoutV(text); naming.CheckVersion(exact) == nil {
		return &versions{exact: exact}, nil
	}
	within, err := semver.NewConstraint(text)
	if err != nil || text == "" {
		return nil, problem.BadInput("bad-version", "%.80q is neither a version nor a range", text).
			WithHint("write 1.2.3 for exactly that version, or a range such as ^1.2, ~1.2.3 or >=1 <2")
	}
	return &versions{within: within, answers: map[string]bool{}}, nil
}

func (v *versions) has(version *semver.Version) bool {
	if v.exact != "" {
		return v.exact == version.Original()
	}
	inside, known := v.answers[version.Original()]
	if !known {
		inside = v.within.Check(version)
		v.answers[version.Original()] = inside
	}
	return inside
}

// CheckRange refuses text that is neither a version nor a range.
func CheckRange(text string) error {
	_, err := parseVersions(text)
	return err
}

// Satisfies reports whether ref has a version and the variant that wanted asks for.
func Satisfies(ref naming.Ref, wanted Dependency) bool {
	accepted, rangeErr := parseVersions(wanted.Version)
	version, err := semver.StrictNewVersion(ref.Version)
	return rangeErr == nil && err == nil && ref.Variant == wanted.Variant && accepted.has(version)
}

// candidate is an entry of a catalog that could be chosen.
type candidate struct {
	Entry
	version *semver.Version
	// rank is its index among the candidates of its id.
	rank int
}

// listCandidates gives the packages of an id in the order of preference: the
// highest first, and deprecated ones after all others.
func listCandidates(ctx context.Context, catalog Catalog, id string) ([]*candidate, error) {
	entries, err := catalog(ctx, id)
	if err != nil {
		return nil, err
	}
	seen := make(map[naming.Ref]bool, len(entries))
	candidates := make([]*candidate, 0, len(entries))
	for _, entry := range entries {
		if version, err := semver.StrictNewVersion(entry.Version); err == nil && entry.ID == id && !seen[entry.Ref] {
			seen[entry.Ref] = true
			candidates = append(candidates, &candidate{Entry: entry, version: version})
		}
	}
	slices.SortFunc(candidates, preference)
	for rank, c := range candidates {
		c.rank = rank
	}
	return candidates, nil
}

func preference(a, b *candidate) int {
	if a.Deprecated != b.Deprecated {
		if a.Deprecated {
			return 1
		}
		return -1
	}
	if order := b.version.Compare(a.version); order != 0 {
		return order
	}
	// Build suffixes have no rank in semantic versioning. The release itself
	// comes first, then builds by their suffix, numbers counting as numbers.
	aBuild, bBuild := a.version.Metadata(), b.version.Metadata()
	if aBuild == "" || bBuild == "" {
		return cmp.Or(len(aBuild)-len(bBuild), strings.Compare(a.Variant, b.Variant))
	}
	return cmp.Or(
		semver.New(0, 0, 0, bBuild, "").Compare(semver.New(0, 0, 0, aBuild, "")),
		strings.Compare(a.Version, b.Version), strings.Compare(a.Variant, b.Variant))
}
