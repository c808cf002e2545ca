package repo

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Repository is a place that holds packages. [Publish] puts them in, and a
// [Chain] takes them out and checks them. It is safe for concurrent use.
// What is not there is reported by an error that matches [fs.ErrNotExist].
type Repository interface {
	// Location names the repository, without any secret.
	Location() string
	// List describes every package, ordered by id, version and variant. It
	// transfers no firmware. Sound entries come back beside the error for a damaged one.
	List(ctx context.Context) ([]Entry, error)
	// Entries is List for one id. An unknown id has none, which is no error.
	Entries(ctx context.Context, id string) ([]Entry, error)
	// Lookup describes one package.
	Lookup(ctx context.Context, ref deploy.Ref) (Entry, error)
	// SetStatus changes a package's status, which its digest does not cover.
	SetStatus(ctx context.Context, ref deploy.Ref, status deploy.Status) error

	// openFile reads a file of a package, its metainfo.json or its signature.
	// The content is unchecked.
	openFile(ctx context.Context, ref deploy.Ref, name string) (io.ReadCloser, error)
	// publish adds a package, whole or not at all. The same content again
	// succeeds; other content under the same name, letter case ignored, is refused.
	publish(ctx context.Context, pkg *deploy.Package, options PublishOptions) (Receipt, error)
}

// Entry is a repository's description of one package. Its Status is never empty.
type Entry struct {
	deploy.Entry
	Description string   `json:"description"`
	Keywords    []string `json:"keywords,omitempty"`
	// Size counts the bytes of metainfo.json and of the files that it lists.
	Size int64 `json:"size"`
}

// Open returns the repository at a location without contacting it. A location is
// a folder's path, an http or https URL, or oci://host/path. A web server gets
// the bearer token of FWPKG_TOKEN_<HOST>, or else that of FWPKG_TOKEN. FWPKG_CA_FILE
// may name a file of certificate authorities to trust beside the system's.
func Open(location string) (Repository, error) {
	scheme, _, isURL := strings.Cut(location, "://")
	if location == "" {
		return nil, badLocation("a repository's location is empty")
	}
	if !isURL {
		return openFolder(location)
	}
	address, err := url.Parse(location)
	if scheme == "file" {
		return nil, badLocation("a folder is named by its path, without file://")
	}
	if err != nil || address.Host == "" {
		// The text is not repeated, as it may hold a password.
		return nil, badLocation("the %s:// location is not a URL with a host", scheme)
	}
	switch address.Scheme {
	case "http", "https":
		return newWebFolder(address)
	case "oci", "oci+http", "oci+https":
		return newRegistry(address)
	}
	return nil, badLocation("%s:// is not a kind of repository", scheme)
}

// openFolder refuses ghcr.io/team/firmware, where a release would otherwise be
// published to a new folder of that name and go no further.
func openFolder(path string) (Repository, error) {
	const hostOrScheme = `(?i)^(localhost|[a-z0-9.-]+\.[a-z]{2,}|[a-z0-9.-]{2,}:\d*|\d+(\.\d+){3})$`
	first, rest, _ := strings.Cut(path, "/")
	if _, err := os.Stat(first); err != nil && rest != "" && regexp.MustCompile(hostOrScheme).MatchString(first) {
		return nil, problem.BadInput("bad-repository", "%s looks like an address, and there is no folder %s", path, first).
			WithHint("start it with oci:// or https://, or with ./ if a folder is meant")
	}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return nil, problem.BadInput("bad-repository", "%s is a file, not a repository", path).
			WithHint("name a folder; a bundle goes in the place of a PACKAGE")
	}
	return NewFolder(path), nil
}

func badLocation(format string, args ...any) error {
	return problem.BadInput("bad-repository", format, args...).WithHint("give a folder, https://host/path or oci://host/path")
}

// byCaution lists the statuses from the most relied on to the least.
var byCaution = [...]deploy.Status{deploy.Stable, deploy.Testing, deploy.Development, deploy.Deprecated}

// ParseStatus reads a status as a person types it.
func ParseStatus(text string) (deploy.Status, error) {
	var names []string
	for _, status := range byCaution {
		if strings.EqualFold(strings.TrimSpace(text), string(status)) {
			return status, nil
		}
		names = append(names, string(status))
	}
	return "", problem.BadInput("bad-status", "%.40q is not a status", text).WithHint("%s", suggest.Hint(text, names))
}

// moreCautious settles what two repositories say of the same package.
func moreCautious(a, b deploy.Status) deploy.Status {
	if slices.Index(byCaution[:], b) > slices.Index(byCaution[:], a) {
		return b
	}
	return a
}

func describe(manifest *deploy.Manifest, status deploy.Status) Entry {
	entry := Entry{manifest.Entry(), manifest.Description, manifest.Keywords, int64(len(manifest.JSON))}
	entry.Status = cmp.Or(status, deploy.Stable)
	for _, file := range manifest.Files {
		entry.Size += file.Size
	}
	return entry
}

// check refuses a description from a server that could not be that of a package.
func (e Entry) check() error {
	if err := e.Check(); err != nil {
		return err
	}
	return e.checkDetails()
}

func (e Entry) checkDetails() error {
	if !e.Digest.Valid() {
		return problem.BadInput("bad-digest", "%s: %.80q is not a SHA-256 digest", e.Ref, e.Digest)
	}
	if !slices.Contains(byCaution[:], e.Status) {
		return problem.BadInput("bad-status", "%s: %.40q is not a status", e.Ref, e.Status)
	}
	return nil
}

// sortEntries needs names that have passed their check.
func sortEntries(entries []Entry) {
	versions := map[string]*semver.Version{}
	for _, entry := range entries {
		if versions[entry.Version] == nil {
			versions[entry.Version], _ = semver.StrictNewVersion(entry.Version)
		}
	}
	slices.SortFunc(entries, func(a, b Entry) int {
		if a.ID != b.ID {
			return strings.Compare(a.ID, b.ID)
		}
		return cmp.Or(versions[a.Version].Compare(versions[b.Version]),
			strings.Compare(a.Version, b.Version), strings.Compare(a.Variant, b.Variant))
	})
}

func withID(entries []Entry, id string) []Entry {
	return slices.DeleteFunc(entries, func(e Entry) bool { return e.ID != id })
}

// absence matches fs.ErrNotExist without speaking of files.
type absence string

func (a absence) Error() string      { return string(a) }
func (absence) Is(target error) bool { return target == fs.ErrNotExist }

func notIn(location, what string) error {
	return problem.BadInput("package-not-found", "%w", absence(what+" is not in "+location)).
		WithHint("see what is there with: fwpkg list --repo %s", location)
}
