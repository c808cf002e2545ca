package operand

import (
	"context"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Selection is some packages of one id, known by name alone.
type Selection struct {
	ID string
	// Home is the local folder where they would be, were no repository named.
	Home string

	version, variant string
	versions         *semver.Constraints // nil for every version, or for exactly one
}

// Select reads an argument as names. Given ID[@RANGE], it means every package
// that matches, and nothing is fetched.
func (l *Loader) Select(ctx context.Context, argument string) (Selection, error) {
	named, err := classify(argument)
	if err != nil {
		return Selection{}, err
	}
	if named.kind != packageName {
		return l.selectLoaded(ctx, argument)
	}
	s := Selection{ID: named.wanted.ID, Home: OutputFolder, version: strings.TrimPrefix(named.wanted.Version, "v"), variant: l.Stamp.Variant}
	if s.version == "" || s.IsOneVersion() {
		return s, nil
	}
	if s.versions, err = semver.NewConstraint(s.version); err != nil {
		return s, problem.BadInput("bad-version", "%q is neither a version nor a range", s.version).WithHint("write 1.2.3, ^1.2 or '>=1 <2'")
	}
	return s, nil
}

func (l *Loader) selectLoaded(ctx context.Context, argument string) (Selection, error) {
	loaded, err := l.Package(ctx, argument)
	if err != nil {
		return Selection{}, err
	}
	ref := loaded.Product.Root.Ref()
	s := Selection{ID: ref.ID, Home: OutputFolder, version: ref.Version, variant: ref.Variant}
	switch {
	case loaded.Source != nil:
		s.Home = loaded.Source.OutputFolder()
	case loaded.Folder != "":
		s.Home = repositoryAround(loaded.Folder, ref)
	}
	return s, nil
}

// IsOneVersion reports that an exact version was named.
func (s Selection) IsOneVersion() bool { return isExact(s.version) }

// Has reports whether a package of the selection's id is among those meant.
func (s Selection) Has(ref deploy.Ref) bool {
	if s.variant != "" && s.variant != ref.Variant {
		return false
	}
	if s.versions == nil {
		return s.version == "" || s.version == ref.Version
	}
	version, err := semver.StrictNewVersion(ref.Version)
	return err == nil && s.versions.Check(version)
}

func (s Selection) String() string {
	text := s.ID
	if s.version != "" {
		text += "@" + s.version
	}
	if s.variant != "" {
		text += " (" + s.variant + ")"
	}
	return text
}
