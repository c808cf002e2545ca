package deploy

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

var errPending = errors.ErrUnsupported

// File is one file of a package other than metainfo.json and its signature.
type File struct {
	// Name is relative, with forward slashes, and safe on every system.
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 Digest `json:"sha256"`
}

// Copy copies the file's content, and refuses by name any other content. It
// reads at most one byte more than Size.
func (f File) Copy(to io.Writer, from io.Reader) error { return errPending }

// Manifest is a stored metainfo.json.
type Manifest struct {
	Metainfo
	// Files are sorted by name.
	Files  []File
	Digest Digest
	// JSON is the file itself: the bytes that are hashed and signed.
	JSON []byte
}

// ReadManifest reads a metainfo.json alone, without the files that it lists.
func ReadManifest(content []byte) (*Manifest, error) { return nil, errPending }

// Entry describes the package to the resolver, with no status.
func (m *Manifest) Entry() Entry {
	return Entry{Ref: m.Ref, Digest: m.Digest, Dependencies: m.Dependencies}
}

// Differences says, a line each, how other differs from m.
func (m *Manifest) Differences(other *Manifest) []string { return nil }

// Package is an immutable set of files. It is safe for concurrent use.
type Package struct{}

// Open reads the package whose metainfo.json is at the top of files, and checks every hash.
func Open(files fs.FS) (*Package, error) { return nil, errPending }

// OpenFolder is Open for a folder on disk, or the metainfo.json in it.
func OpenFolder(path string) (*Package, error) { return nil, errPending }

// Ref names the package.
func (p *Package) Ref() Ref { return Ref{} }

// Metainfo describes the package.
func (p *Package) Metainfo() Metainfo { return Metainfo{} }

// Artifacts are the package's firmware images.
func (p *Package) Artifacts() []Artifact { return nil }

// Signature is the content of metainfo.json.minisig, or nil.
func (p *Package) Signature() []byte { return nil }

// Manifest is free for a package that was opened or written; otherwise it encodes and hashes the files, once.
func (p *Package) Manifest() (*Manifest, error) { return nil, errPending }

// Digest is the digest of the Manifest.
func (p *Package) Digest() (Digest, error) { return "", errPending }

// Sink creates one file of a package. Each is closed before the next is created.
type Sink func(name string) (io.WriteCloser, error)

// Write streams every file to sink: the listed ones by name, the signature, and metainfo.json last.
func (p *Package) Write(ctx context.Context, sink Sink) (*Manifest, error) { return nil, errPending }

// Source is a package description as a person writes it.
type Source struct{}

// ReadSource reads a source file, or the fwpkg.json in a folder.
func ReadSource(path string) (*Source, error) { return nil, errPending }

// IsStored tells a package's metainfo.json from a source.
func IsStored(content []byte) bool { return false }

// Path is the file that was read.
func (s *Source) Path() string { return "" }

// OutputFolder is where packages go by default: dist beside the source.
func (s *Source) OutputFolder() string { return "" }

// Variant is the variant that the file states, if any.
func (s *Source) Variant() string { return "" }

// StampOptions add to a source, or overrule it. The zero value takes it as it is.
type StampOptions struct {
	ID, Name, Description, Version, Variant string
	// Inputs are "FILE", or "INDEX=FILE" counted from 0, relative to the current folder.
	Inputs []string
	// Set gives the values of ${var.NAME}.
	Set map[string]string
	// Strict makes warnings errors.
	Strict bool
	// Overwrite lets every field replace what the image holds.
	Overwrite bool
	// Catalog is where dependencies are resolved.
	Catalog Catalog
}

// Stamp builds the package in memory, as the Root of a product that is known to compose.
func (s *Source) Stamp(ctx context.Context, options StampOptions) (*Product, error) {
	return nil, errPending
}

// Find picks the package that "id@range" means. An empty Version is the newest, an empty Variant the only one.
func Find(ctx context.Context, catalog Catalog, wanted Dependency) (Entry, error) {
	return Entry{}, errPending
}

// Product is a package with all that it depends on.
type Product struct {
	Root *Package
	// Members start with the root. A package that is on two chips is two members.
	Members []*Member
	// Warnings are what stamping or loading found; Notes are merely worth knowing.
	Warnings, Notes []string
}

// Member is a package in its place within a product.
type Member struct {
	Package *Package
	Target  string
	Status  Status
	// Needs answers the package's Dependencies, in their order.
	Needs []*Member
}

// Load opens what root's lock names. The catalog may be nil if there is nothing.
func Load(ctx context.Context, root *Package, catalog Catalog) (*Product, error) {
	return nil, errPending
}

// Packages lists each package once, the root first.
func (p *Product) Packages() []*Package { return nil }

// Parts lists every artifact with the target and board that it has in this product.
func (p *Product) Parts() []Part { return nil }

// Part is an image to be composed: an artifact of a package, or a bare file.
type Part struct {
	// Owner names the part in messages: a package or a path.
	Owner string
	// Package is nil for a bare file.
	Package *Package
	// An empty Memory or Target means flash on the main chip.
	Artifact
}

// Composed is all that goes into one memory of one chip.
type Composed struct {
	Target    string
	Memory    region.Memory
	Board     string
	BoardFile []byte
	// Image is without the data of ignored regions.
	Image     *hex.Image
	Preserved region.Set
	Parts     []Part
}

// Compose merges parts per target and memory. After changing a part's image, compose again.
func Compose(parts ...Part) ([]Composed, error) { return nil, errPending }
