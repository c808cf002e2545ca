package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// release loads the PACKAGE of a command that passes it on.
func (c *call) release(ctx context.Context) (*operand.Operand, error) {
	loader, err := c.loader()
	if err != nil {
		return nil, err
	}
	return loadRelease(ctx, loader, c.Args().First())
}

// loaderWithoutDefaultTrust heeds --trust but not FWPKG_TRUST, for a command
// whose package may well be unsigned.
func (c *call) loaderWithoutDefaultTrust() (*operand.Loader, error) {
	loader, err := c.loader()
	if err == nil && !c.IsSet("trust") {
		loader.Trust = repo.Trust{}
	}
	return loader, err
}

// loadRelease lets a source stand for the package that was stamped from it, if
// they are the same. Otherwise its signature would be left behind unnoticed.
// Trust is therefore checked last, on the package that is passed on.
func loadRelease(ctx context.Context, loader *operand.Loader, argument string) (*operand.Operand, error) {
	unchecked := *loader
	unchecked.Trust = repo.Trust{}
	loaded, err := loadStamped(ctx, &unchecked, argument)
	if err != nil {
		return nil, err
	}
	if loaded.SignedBy, err = loader.Trust.Check(loaded.Product.Root); err != nil {
		return nil, err
	}
	return loaded, nil
}

// loadStamped swaps a source's product for its twin in the output folder, if there is one.
func loadStamped(ctx context.Context, loader *operand.Loader, argument string) (*operand.Operand, error) {
	loaded, err := loader.Package(ctx, argument)
	if err != nil || loaded.Source == nil {
		return loaded, err
	}
	output, ref := repo.NewFolder(loaded.Source.OutputFolder()), loaded.Product.Root.Ref()
	stamped, err := output.Lookup(ctx, ref)
	if errors.Is(err, fs.ErrNotExist) {
		loader.Note(fmt.Sprintf("%s gives %s, which has not been stamped into %s", loaded.Source.Path(), ref, output.Location()))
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
		loader.Warn(fmt.Sprintf("%s no longer gives the %s that is in %s; the source counts", loaded.Source.Path(), ref, output.Location()))
		return loaded, nil
	}
	root, status, err := loaded.Chain.Open(ctx, ref, digest)
	if err != nil {
		return nil, err
	}
	replaceRoot(loaded.Product, root)
	loaded.Product.Members[0].Status, loaded.Folder = status, output.Path(ref)
	return loaded, nil
}

// replaceRoot puts in the same package, but for its signature.
func replaceRoot(product *deploy.Product, root *deploy.Package) {
	product.Root, product.Members[0].Package = root, root
}

// identity names a package in a result.
type identity struct {
	deploy.Ref
	Digest deploy.Digest `json:"digest"`
}

func identityOf(pkg *deploy.Package) (identity, error) {
	digest, err := pkg.Digest()
	return identity{pkg.Ref(), digest}, err
}

// namedRepositories are those of --repo, or else an output folder.
func (c *call) namedRepositories(outputFolder string) ([]repo.Repository, error) {
	locations := c.listFlag("repo", "FWPKG_REPO")
	if len(locations) == 0 {
		if _, err := os.Stat(outputFolder); errors.Is(err, fs.ErrNotExist) {
			return nil, problem.BadInput("repository-not-found", "there is no repository at %s, and no other is named", outputFolder).
				WithHint("name one with --repo or FWPKG_REPO, or run fwpkg stamp first")
		}
		return []repo.Repository{repo.NewFolder(outputFolder)}, nil
	}
	chain, err := repo.NewChain(repo.ChainOptions{Locations: locations})
	if err != nil {
		return nil, err
	}
	c.warn(chain.Warnings()...)
	return chain.Repositories(), nil
}
