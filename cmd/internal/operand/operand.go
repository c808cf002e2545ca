// Package operand turns the arguments of a command into what they name: a
// source, a package, a bundle, an id with a version range, or a firmware file.
package operand

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Operand is one argument, loaded and checked. It has a Product or a File.
type Operand struct {
	// Name is the package's name, or the file's path.
	Name    string
	Product *deploy.Product
	File    *hex.File

	// Build is set if the file is the parts of an ESP-IDF build.
	Build *idfbuild.Build
	// Source is set if the product was stamped in memory.
	Source *deploy.Source
	// Folder is where the root package lies, if it lies in a folder.
	Folder string
	// Chain is where the product's dependencies were looked up.
	Chain *repo.Chain
	// SignedBy is the ID of the trusted key that signed the product, if keys were given.
	SignedBy string
}

// Parts lists the operand's images, for composing.
func (o *Operand) Parts() []deploy.Part {
	if o.Product != nil {
		return o.Product.Parts()
	}
	artifact := deploy.Artifact{Format: o.File.Format, Image: o.File.Image}
	if o.Build != nil {
		artifact.Board = o.Build.Chip
	}
	return []deploy.Part{{Owner: o.Name, Artifact: artifact}}
}

// Loader holds the flags that bear on reading arguments.
type Loader struct {
	// Stamp is applied to sources. Its Variant also picks among stored packages.
	Stamp deploy.StampOptions
	// Repos are searched after the output folder.
	Repos   []string
	Trust   repo.Trust
	BootKey BootKey
	// Read is applied to firmware files.
	Read hex.ReadOptions
	// OnlyLooking lets a boot image in a raw binary go without an address.
	OnlyLooking bool
	// RepairCache downloads a damaged cached package again rather than refuse it.
	RepairCache bool
	// NeverGuess refuses an id without an exact version, unless it has only one.
	NeverGuess bool
	// Warn and Note hear of what loading finds.
	Warn func(warnings ...string)
	Note func(note string)
}

// Package loads an argument that must be a package. An empty one is ./fwpkg.json.
func (l *Loader) Package(ctx context.Context, argument string) (*Operand, error) {
	named, err := classify(argument)
	if err != nil {
		return nil, err
	}
	if named.kind == firmwareFile {
		return nil, notAPackage(named.path)
	}
	loaded, err := l.load(ctx, named)
	if err != nil {
		return nil, err
	}
	return loaded, l.checkFlagsApply([]*Operand{loaded})
}

func notAPackage(path string) error {
	return problem.BadInput("not-a-package", "%s is not a package, a bundle or a source", path).
		WithHint("if it is firmware, 'fwpkg init %s' writes a source for it", path)
}

// View loads packages and firmware files to look at. No arguments mean ./fwpkg.json.
func (l *Loader) View(ctx context.Context, arguments ...string) ([]*Operand, error) {
	if len(arguments) == 0 {
		arguments = []string{""}
	}
	var operands []*Operand
	for _, argument := range arguments {
		named, err := classify(argument)
		if err != nil {
			return nil, err
		}
		loaded, err := l.load(ctx, named)
		if err != nil {
			return nil, err
		}
		operands = append(operands, loaded)
	}
	return operands, l.checkFlagsApply(operands)
}

// Use is View for bytes that are bound for a chip or a file. With trusted keys
// it refuses a firmware file, since that has no signature.
func (l *Loader) Use(ctx context.Context, arguments ...string) ([]*Operand, error) {
	operands, err := l.View(ctx, arguments...)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(l.refuseBareFiles(operands), checkBuilds(operands)); err != nil {
		return nil, err
	}
	l.warnOfDamage(operands)
	return operands, nil
}

func (l *Loader) refuseBareFiles(operands []*Operand) error {
	for _, loaded := range operands {
		if loaded.File != nil && !l.Trust.Empty() {
			return problem.Refused("unsigned", "%s is a bare firmware file, so no trusted key has signed it", loaded.Name).
				WithHint("use a signed package, or leave out --trust and FWPKG_TRUST")
		}
	}
	return nil
}

func (l *Loader) load(ctx context.Context, named argument) (*Operand, error) {
	if named.kind == firmwareFile {
		return l.readFirmware(named)
	}
	loaded, err := l.loadProduct(ctx, named)
	if loaded.Chain != nil {
		l.Warn(loaded.Chain.Warnings()...)
	}
	if err != nil {
		return nil, err
	}
	if named.kind == bundleFile || named.kind == packageFolder {
		l.warnOfMissingFolders(loaded.Chain)
	}
	loaded.Name = loaded.Product.Root.Ref().String()
	l.Warn(loaded.Product.Warnings...)
	for _, note := range loaded.Product.Notes {
		l.Note(note)
	}
	if loaded.SignedBy, err = l.Trust.Check(loaded.Product.Root); err != nil {
		return nil, err
	}
	return loaded, nil
}

func (l *Loader) readFirmware(named argument) (*Operand, error) {
	if named.isBuild {
		return l.readBuild(named.path)
	}
	options := l.Read
	if named.address != nil {
		options.Address = named.address
	}
	file, err := hex.ReadFile(named.path, options)
	if err != nil && l.OnlyLooking && options.Address == nil {
		if boot := unplacedBootImage(named.path); boot != nil {
			file, err = boot, nil
		}
	}
	if err != nil {
		return nil, err
	}
	l.Warn(file.Warnings...)
	return &Operand{Name: named.path, File: file}, nil
}
