package operand

import (
	"cmp"
	"context"
	"path/filepath"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// OutputFolder is where an id is looked up first: the output of the source in
// the current folder.
const OutputFolder = "dist"

// loadProduct never returns nil, so that a chain's warnings outlive a failure.
func (l *Loader) loadProduct(ctx context.Context, named argument) (loaded *Operand, err error) {
	loaded = &Operand{}
	switch named.kind {
	case sourceFile:
		err = l.stampSource(ctx, named.path, loaded)
	case packageFolder:
		err = l.openFolder(ctx, named.path, loaded)
	case packageName:
		err = l.lookUp(ctx, named.wanted, loaded)
	default:
		err = l.openBundle(ctx, named, loaded)
	}
	return loaded, err
}

// Chain searches an output folder and then the repositories.
func (l *Loader) Chain(outputFolder string) (*repo.Chain, error) {
	return repo.NewChain(repo.ChainOptions{OutputFolder: outputFolder, Locations: l.Repos, RepairCache: l.RepairCache})
}

func (l *Loader) stampSource(ctx context.Context, path string, into *Operand) (err error) {
	if !l.Trust.Empty() {
		return problem.Refused("unsigned", "%s is a source, so no trusted key has signed it", path).
			WithHint("use the stamped and signed package, or leave out --trust and FWPKG_TRUST")
	}
	if into.Source, err = deploy.ReadSource(path); err != nil {
		return err
	}
	if into.Chain, err = l.Chain(into.Source.OutputFolder()); err != nil {
		return err
	}
	options := l.Stamp
	options.Catalog, options.Earlier = into.Chain, StampedIn(into.Source.OutputFolder())
	if into.Product, err = into.Source.Stamp(ctx, options); err == nil {
		l.noteOtherBuild(into.Source, into.Product.Root.Ref())
	}
	return err
}

func (l *Loader) openFolder(ctx context.Context, folder string, into *Operand) error {
	root, err := deploy.OpenFolder(folder)
	if err != nil {
		return err
	}
	into.Folder = folder
	if into.Chain, err = l.Chain(repositoryAround(folder, root.Ref())); err != nil {
		return err
	}
	if into.Product, err = deploy.Load(ctx, root, into.Chain); err != nil {
		return err
	}
	return askStatus(ctx, into.Chain, into.Product.Members[0], into.Product)
}

// repositoryAround finds the repository that a package's folder is part of,
// which is where its dependencies are likely to be.
func repositoryAround(folder string, ref deploy.Ref) string {
	absolute, _ := filepath.Abs(folder)
	if strings.HasSuffix(filepath.ToSlash(absolute), "/"+ref.Path()) {
		return filepath.Join(folder, "..", "..", "..")
	}
	return OutputFolder
}

func (l *Loader) lookUp(ctx context.Context, wanted deploy.Dependency, into *Operand) (err error) {
	if into.Chain, err = l.Chain(OutputFolder); err != nil {
		return err
	}
	wanted.Version = cmp.Or(wanted.Version, l.Stamp.Version)
	wanted.Variant = l.Stamp.Variant
	if l.NeverGuess {
		if err := refuseGuess(ctx, into.Chain, wanted); err != nil {
			return err
		}
	}
	entry, err := into.Chain.Find(ctx, wanted)
	if err != nil {
		return l.pointToBuild(err, wanted.ID)
	}
	root, status, err := into.Chain.Open(ctx, entry.Ref, entry.Digest)
	if err != nil {
		return err
	}
	if into.Product, err = deploy.Load(ctx, root, into.Chain); err != nil {
		return err
	}
	setStatus(into.Product.Members[0], status, into.Product)
	for _, repository := range into.Chain.Repositories() {
		if folder, ok := repository.(*repo.Folder); ok {
			if stored, err := folder.Lookup(ctx, entry.Ref); err == nil && stored.Digest == entry.Digest {
				into.Folder = folder.Path(entry.Ref)
				break
			}
		}
	}
	return nil
}

// openBundle needs no repository. Those that are given are asked whether a
// package has been deprecated since the bundle was made.
func (l *Loader) openBundle(ctx context.Context, named argument, into *Operand) (err error) {
	if into.Chain, err = l.Chain(""); err != nil {
		return err
	}
	if named.url != nil {
		into.Product, err = into.Chain.DownloadBundle(ctx, named.url)
	} else {
		into.Product, err = repo.OpenBundle(ctx, named.path)
	}
	if err != nil {
		return err
	}
	for _, member := range into.Product.Members {
		if err := askStatus(ctx, into.Chain, member, into.Product); err != nil {
			return err
		}
	}
	return nil
}

func askStatus(ctx context.Context, chain *repo.Chain, member *deploy.Member, product *deploy.Product) error {
	digest, err := member.Package.Digest()
	if err != nil {
		return err
	}
	status, err := chain.Status(ctx, member.Package.Ref(), digest)
	setStatus(member, status, product)
	return err
}

func setStatus(member *deploy.Member, status deploy.Status, product *deploy.Product) {
	member.Status = status
	if status == deploy.Deprecated {
		product.Warnings = append(product.Warnings, member.Package.Ref().String()+" is deprecated")
	}
}
