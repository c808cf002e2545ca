package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/errdef"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// PublishOptions set what lies outside a package's digest.
type PublishOptions struct {
	// Status is given to a package that is new to the repository. Empty means stable.
	Status deploy.Status
	// ReplaceSignature lets the package's signature replace a different one.
	// A signature that is missing from the repository is always added.
	ReplaceSignature bool

	// moreFollow lets a folder put off its index until a product's last package.
	moreFollow bool
}

func (o PublishOptions) check() error {
	if o.Status == "" {
		return nil
	}
	return checkStatus(o.Status)
}

func checkStatus(status deploy.Status) error {
	if slices.Contains(byCaution[:], status) {
		return nil
	}
	return problem.BadInput("bad-status", "%.40q is not a status", status).WithHint("choose from: %v", byCaution)
}

// Outcome says what storing a package changed.
type Outcome string

// The outcomes.
const (
	Created   Outcome = "created"
	Unchanged Outcome = "unchanged"
	// Signed means that the package was there and only its signature is new.
	Signed Outcome = "signed"
	// Replaced comes from [Folder.Put] alone.
	Replaced Outcome = "replaced"
)

// Receipt is the record of one stored package.
type Receipt struct {
	Entry
	// Path is the package's folder, or its reference in a registry.
	Path     string   `json:"path"`
	Outcome  Outcome  `json:"outcome"`
	Warnings []string `json:"-"`
}

// Publish stores a product, its root last, so that whoever finds a deployment
// finds all that it locks. Each package appears whole or not at all. The same
// content again succeeds; other content under the same name, letter case
// ignored, is refused. The options are for the root; a dependency keeps the
// status that it came with. After an error, the receipts tell what was stored.
func Publish(ctx context.Context, to Repository, product *deploy.Product, options PublishOptions) ([]Receipt, error) {
	if err := Prepare(ctx, to); err != nil {
		return nil, err
	}
	packages := slices.Clone(product.Packages())
	slices.Reverse(packages)
	for _, pkg := range packages {
		if err := checkVacant(ctx, to, pkg); err != nil {
			return nil, err
		}
	}
	statuses := map[deploy.Ref]deploy.Status{}
	for _, member := range product.Members {
		statuses[member.Package.Ref()] = member.Status
	}
	var receipts []Receipt
	for _, pkg := range packages {
		own := PublishOptions{Status: statuses[pkg.Ref()], moreFollow: pkg != product.Root}
		if pkg == product.Root {
			own.ReplaceSignature = options.ReplaceSignature
			if options.Status != "" {
				own.Status = options.Status
			}
		}
		receipt, err := to.publish(ctx, pkg, own)
		if err != nil {
			if folder, isFolder := to.(*Folder); isFolder && len(receipts) > 0 {
				folder.tryReindex(ctx)
			}
			return receipts, err
		}
		if pkg == product.Root && options.Status != "" && receipt.Status != options.Status {
			receipt.Warnings = append(receipt.Warnings, fmt.Sprintf(
				"%s was published before and stays %s; change that with fwpkg status", pkg.Ref(), receipt.Status))
		}
		receipts = append(receipts, receipt)
	}
	return receipts, nil
}

// Prepare creates a repository on a registry that, like Quay, refuses every
// question about one that does not exist. [Publish] does so itself; call Prepare
// only to read from the repository before that. It adds no tag and changes none.
func Prepare(ctx context.Context, to Repository) error {
	r, isRegistry := to.(*registry)
	if !isRegistry {
		return nil
	}
	// The refusal is not taken for absence: whoever reads next asks again.
	switch _, err := r.manifestAt(ctx, revisedTag); {
	case isRefusal(err):
		_, err = r.pushBlob(ctx, ocispec.MediaTypeEmptyJSON, []byte(emptyJSON))
		return err
	case errors.Is(err, errdef.ErrNotFound):
		return nil
	default:
		return err
	}
}

// checkVacant finds the usual refusal before any package of a product is stored.
func checkVacant(ctx context.Context, to Repository, pkg *deploy.Package) error {
	if web, isWeb := to.(*webFolder); isWeb {
		return web.readOnly()
	}
	present, err := readManifest(ctx, to, pkg.Ref())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	offered, err := pkg.Manifest()
	if err == nil && offered.Digest != present.Digest {
		return immutable(to.Location(), present, offered)
	}
	return err
}

const codeImmutable = "package-exists"

// immutable refuses other content under a name that is taken.
func immutable(location string, present, offered *deploy.Manifest) *problem.Error {
	message := fmt.Sprintf("%s is already in %s with other content (digest %s, not %s)",
		present.Ref, location, present.Digest.Short(), offered.Digest.Short())
	if present.Ref != offered.Ref {
		message += "; names that differ only in letter case count as one"
	}
	lines := append([]string{message}, present.Differences(offered)...)
	return problem.Refused(codeImmutable, "%s", strings.Join(lines, "\n  ")).
		WithHint("a published package never changes: give this one a new version")
}

// settleSignature records in the receipt of a package that was already there
// what becomes of the signature offered, and reports whether to store it.
func (r *Receipt) settleSignature(present, offered []byte, replace bool) bool {
	switch {
	case offered == nil, bytes.Equal(present, offered):
		return false
	case present != nil && !textfile.IsWebPage(present) && !replace:
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			"%s keeps the different signature that it has; --replace-signature replaces it", r.Ref))
		return false
	}
	r.Outcome = Signed
	return true
}
