package operand

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
)

// Release loads a package that is to be passed on. A source stands for the
// package that was stamped from it, if they are the same. Otherwise its
// signature would be left behind unnoticed.
// Trust is therefore checked last, on the package that is passed on.
func (l *Loader) Release(ctx context.Context, argument string) (*Operand, error) {
	unchecked := *l
	unchecked.Trust = repo.Trust{}
	loaded, err := unchecked.loadStamped(ctx, argument)
	if err != nil {
		return nil, err
	}
	if loaded.SignedBy, err = l.Trust.Check(loaded.Product.Root); err != nil {
		return nil, err
	}
	return loaded, nil
}

// loadStamped swaps a source's product for its twin in the output folder, if there is one.
func (l *Loader) loadStamped(ctx context.Context, argument string) (*Operand, error) {
	loaded, err := l.Package(ctx, argument)
	if err != nil || loaded.Source == nil {
		return loaded, err
	}
	output, ref := repo.NewFolder(loaded.Source.OutputFolder()), loaded.Product.Root.Ref()
	stamped, err := output.Lookup(ctx, ref)
	if errors.Is(err, fs.ErrNotExist) {
		l.Note(fmt.Sprintf("%s gives %s, which has not been stamped into %s", loaded.Source.Path(), ref, output.Location()))
		return loaded, nil
	}
	if err != nil {
		return nil, err
	}
	digest, err := loaded.Product.Root.Digest()
	if err != nil {
		return nil, err
	}
	if digest != stamped.Digest {
		l.Warn(fmt.Sprintf("%s no longer gives the %s that is in %s; the source counts", loaded.Source.Path(), ref, output.Location()))
		return loaded, nil
	}
	root, status, err := loaded.Chain.Open(ctx, ref, digest)
	if err != nil {
		return nil, err
	}
	loaded.ReplaceRoot(root)
	loaded.Product.Members[0].Status, loaded.Folder = status, output.Path(ref)
	return loaded, nil
}

// ReplaceRoot puts in the same package, but for its signature.
func (o *Operand) ReplaceRoot(root *deploy.Package) {
	o.Product.Root, o.Product.Members[0].Package = root, root
}
