package station

import (
	"errors"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/deploy"
)

// Admit checks that a loaded product is fit for production, and names it.
func Admit(product *deploy.Product) (Product, error) {
	var problems []error
	for _, member := range product.Members {
		if member.Status == deploy.Deprecated {
			problems = append(problems, deprecated(member.Package.Ref()))
		}
	}
	_, unsound := product.Verify()
	digest, err := product.Root.Digest()
	ref := product.Root.Ref()
	named := ledger.Package{ID: ref.ID, Version: ref.Version, Variant: ref.Variant, Digest: string(digest)}
	return Product{Package: named, Name: product.Root.Metainfo().Name}, errors.Join(append(problems, unsound, err)...)
}
