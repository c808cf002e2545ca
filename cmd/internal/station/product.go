package station

import (
	"errors"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Admit checks that a loaded product is fit for production, and names it.
func Admit(product *deploy.Product) (Product, error) {
	var problems []error
	for _, member := range product.Members {
		if member.Status == deploy.Deprecated {
			problems = append(problems, problem.Refused("deprecated", "%s is deprecated, so a station does not flash it", member.Package.Ref()).
				WithHint("use a current release; 'fwpkg list' shows them"))
		}
	}
	_, unsound := product.Verify()
	digest, err := product.Root.Digest()
	ref := product.Root.Ref()
	named := ledger.Package{ID: ref.ID, Version: ref.Version, Variant: ref.Variant, Digest: string(digest)}
	return Product{Package: named, Name: product.Root.Metainfo().Name}, errors.Join(append(problems, unsound, err)...)
}
