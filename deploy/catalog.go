package deploy

import "context"

// Status is how far a package is to be relied on. It lies outside the digest,
// so it can change after a release.
type Status string

// The statuses. An empty one means Stable.
const (
	Development Status = "development"
	Testing     Status = "testing"
	Stable      Status = "stable"
	// Deprecated versions are passed over by ranges, and using one warns.
	Deprecated Status = "deprecated"
)

// Entry is what resolving needs to know of a package.
type Entry struct {
	Ref
	Digest       Digest       `json:"digest"`
	Status       Status       `json:"status,omitempty"`
	Dependencies []Dependency `json:"dependencies,omitempty"`
}

// Catalog is a place where packages are looked up.
type Catalog interface {
	// Entries lists every version and variant of id without fetching firmware.
	// An unknown id has none, which is no error. Of several entries with one
	// Ref, the first counts.
	Entries(ctx context.Context, id string) ([]Entry, error)
	// Open returns the package that has this name and digest, and its status as
	// far as that is known. A locked product is loaded through Open alone, so a
	// cache can serve it offline.
	Open(ctx context.Context, ref Ref, digest Digest) (*Package, Status, error)
}
