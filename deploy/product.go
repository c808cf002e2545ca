package deploy

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/deploy/internal/resolver"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Product is a package with all that it depends on. A lone package is a product of one.
type Product struct {
	Root *Package
	// Members start with the root, and each is followed by what it is the first
	// to need. A package that is on two chips is two members.
	Members []*Member
	// Warnings are what stamping or loading found; Notes are merely worth knowing.
	Warnings, Notes []string
}

// Member is a package in its place within a product.
type Member struct {
	Package *Package
	Target  string
	// Status is empty for the root, which no catalog was asked about.
	Status Status
	// Needs answers the package's Dependencies, in their order.
	Needs []*Member
}

type loader struct {
	ctx     context.Context
	catalog Catalog
	product *Product
	lock    map[resolver.Place]Locked
	placed  map[resolver.Place]*Member
	opened  map[Digest]*Member
	// path is the members that are being loaded, each needing the next.
	path []*Member
}

// Load opens the packages that root's lock names, by digest, and never resolves
// a range again. The catalog may be nil for a package without dependencies.
func Load(ctx context.Context, root *Package, catalog Catalog) (*Product, error) {
	l := &loader{
		ctx: ctx, catalog: catalog, product: &Product{Root: root},
		lock: map[resolver.Place]Locked{}, placed: map[resolver.Place]*Member{}, opened: map[Digest]*Member{},
	}
	for _, locked := range root.info.Lock {
		l.lock[resolver.Place{ID: locked.ID, Target: locked.Target}] = locked
	}
	if err := l.add(&Member{Package: root, Target: MainTarget}); err != nil {
		return nil, err
	}
	return l.product, nil
}

func (l *loader) add(member *Member) error {
	l.placed[resolver.Place{ID: member.Package.info.ID, Target: member.Target}] = member
	l.product.Members, l.path = append(l.product.Members, member), append(l.path, member)
	for _, wanted := range member.Package.info.Dependencies {
		needed, err := l.answer(member, wanted)
		if err != nil {
			return err
		}
		member.Needs = append(member.Needs, needed)
	}
	l.path = l.path[:len(l.path)-1]
	return nil
}

func (l *loader) answer(asker *Member, wanted Dependency) (*Member, error) {
	at := resolver.PlaceOf(resolver.Dependency(wanted), asker.Target)
	member := l.placed[at]
	if first := slices.Index(l.path, member); first >= 0 {
		var loop []naming.Ref
		for _, step := range l.path[first:] {
			loop = append(loop, naming.Ref(step.Package.Ref()))
		}
		return nil, resolver.CycleError(loop)
	}
	locked, found := l.lock[at]
	if !found || !resolver.Satisfies(naming.Ref(locked.Ref), resolver.Dependency(wanted)) {
		return nil, problem.Refused("bad-lock", "%s asks for %s %s (%s), which the lock of %s does not provide",
			asker.Package.Ref(), wanted.ID, wanted.Version, wanted.Variant, l.product.Root.Ref()).
			WithHint("stamp the deployment again; if that does not help, a repository's index disagrees with its packages")
	}
	if member != nil {
		return member, nil
	}
	first, err := l.open(locked)
	if err != nil {
		return nil, err
	}
	member = &Member{Package: first.Package, Target: at.Target, Status: first.Status}
	return member, l.add(member)
}

// open trusts no catalog: whatever comes back is held to the lock.
func (l *loader) open(locked Locked) (*Member, error) {
	if l.catalog == nil {
		return nil, resolver.Missing(locked.ID)
	}
	member := l.opened[locked.Digest]
	if member == nil {
		opened, status, err := l.catalog.Open(l.ctx, locked.Ref, locked.Digest)
		if err != nil {
			return nil, err
		}
		member = &Member{Package: opened, Status: status}
		l.opened[locked.Digest] = member
		if status == Deprecated {
			l.product.Warnings = append(l.product.Warnings, fmt.Sprintf("%s is deprecated", locked.Ref))
		}
	}
	digest, err := member.Package.Digest()
	if err == nil && (digest != locked.Digest || member.Package.Ref() != locked.Ref) {
		err = problem.Refused("digest-mismatch", "%s is locked with digest %s, but the package found is %s with digest %s",
			locked.Ref, locked.Digest, member.Package.Ref(), digest).
			WithHint("get the package that was released, or stamp the deployment again to take the new one")
	}
	return member, err
}

// Packages lists each package once, the root first.
func (p *Product) Packages() (packages []*Package) {
	seen := map[*Package]bool{}
	for _, member := range p.Members {
		if !seen[member.Package] {
			seen[member.Package] = true
			packages = append(packages, member.Package)
		}
	}
	return packages
}

// Parts lists every artifact with the target that it has in this product.
func (p *Product) Parts() (parts []Part) {
	deployed := map[string]*boardChoice{}
	for _, member := range p.Members {
		pkg := member.Package
		if name := pkg.info.Board; name != "" && len(pkg.artifacts) == 0 && deployed[member.Target] == nil {
			deployed[member.Target] = &boardChoice{pkg.Ref().String(), name, pkg.boardFiles[name]}
		}
		for _, artifact := range pkg.artifacts {
			artifact.Target = resolver.Within(member.Target, artifact.Target)
			owner := pkg.Ref().String()
			if len(pkg.artifacts) > 1 {
				owner = artifact.File + " of " + owner
			}
			parts = append(parts, Part{Owner: owner, Package: pkg, Artifact: artifact})
		}
	}
	for i := range parts {
		parts[i].deployedOn = deployed[parts[i].Target]
	}
	return parts
}

// Verify checks every field, validation and boot image, and that the images
// compose. The hashes were checked when the packages were opened.
func (p *Product) Verify() (warnings []string, err error) {
	var problems []error
	for _, pkg := range p.Packages() {
		for _, artifact := range pkg.artifacts {
			name := fmt.Sprintf("%s: %s", pkg.Ref(), artifact.File)
			found, err := artifact.verify()
			for _, warning := range found {
				warnings = append(warnings, name+": "+warning)
			}
			problems = append(problems, problem.Within(name, err))
		}
	}
	if err := errors.Join(problems...); err != nil {
		return warnings, err
	}
	_, err = Compose(p.Parts()...)
	return warnings, err
}
