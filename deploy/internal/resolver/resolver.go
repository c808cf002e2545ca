// Package resolver chooses versions: one for a range, or one for each package
// that a deployment needs. It sees only the names and dependencies of packages.
package resolver

import (
	"context"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
)

// Dependency asks for a package. It converts to and from deploy.Dependency.
type Dependency struct {
	ID string
	// Version is one exact version, or a range such as "^1.2".
	Version string
	Variant string
	// Target is empty for the chip of the package that asks.
	Target string
}

// Entry is a package that could be chosen.
type Entry struct {
	naming.Ref
	// Digest is only handed back with a choice.
	Digest       string
	Deprecated   bool
	Dependencies []Dependency
}

// Catalog lists every version and variant of id. Of several entries with one Ref, the first counts.
type Catalog func(ctx context.Context, id string) ([]Entry, error)

// Choice is the package that was chosen for one chip.
type Choice struct {
	Entry
	Target string
}

// Place is one id on one chip. A product has one package in each place.
type Place struct{ ID, Target string }

// PlaceOf says where a dependency goes when a package on target asks for it.
func PlaceOf(wanted Dependency, target string) Place {
	return Place{wanted.ID, Within(target, wanted.Target)}
}

// Within gives the chip that a package on target means by named: its own main
// chip is wherever it was put.
func Within(target, named string) string {
	if named == "" || named == naming.MainTarget {
		return target
	}
	return named
}
