package deploy

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/deploy/internal/git"
	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/deploy/internal/variables"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// StampOptions add to a source, or overrule it. The zero value takes it as it is.
type StampOptions struct {
	// These are taken literally, except that Version may start with a v.
	ID, Name, Description, Version, Variant string
	// Inputs replace the artifacts' inputs. Each is "FILE", or "INDEX=FILE"
	// counted from 0, and relative to the current folder.
	Inputs []string
	// Set gives the values of ${var.NAME}.
	Set map[string]string
	// Strict makes warnings errors.
	Strict bool
	// Overwrite lets every field replace what the image holds.
	Overwrite bool
	// Catalog is where dependencies are resolved.
	Catalog Catalog
	// BootSigner gives what signs an artifact with "boot_image", and is called only
	// for one. It, or its result, may be nil. A private key of the standard library
	// gives the same signature every time; any signer's answer is verified.
	BootSigner func() (crypto.Signer, error)
	// Earlier, if set, gives the package that has been stamped under a name, or nil.
	// An unchanged boot image keeps its signature from there, and so needs no key.
	Earlier func(Ref) *Package
}

// stamping is one run of Stamp. It turns its copy of the source's tree into the stored form.
type stamping struct {
	reader
	StampOptions
	source    *Source
	variables *variables.Expander
	pkg       *Package
	names     nameSet
	signed    map[signatureRequest][]mcuboot.Record

	warnings, notes []string
}

// Stamp builds the package in memory, as the Root of a product that is known to
// compose. It reports all the problems of the source together.
func (s *Source) Stamp(ctx context.Context, options StampOptions) (*Product, error) {
	doc := s.doc.Clone()
	run := &stamping{
		reader:       reader{Document: doc},
		StampOptions: options, source: s, names: newNameSet(), signed: map[signatureRequest][]mcuboot.Record{},
		variables: variables.New(doc, git.At(ctx, s.folder()), options.Set),
		pkg:       &Package{stamped: doc.Root, boardFiles: map[string][]byte{}, contents: map[string]func(io.Writer) error{}},
	}
	if err := run.buildPackage(); err != nil {
		return nil, firstError(ctx.Err(), err)
	}
	if err := run.lockDependencies(ctx); err != nil {
		return nil, err
	}
	product, err := Load(ctx, run.pkg, options.Catalog)
	if err != nil {
		return nil, err
	}
	memories, err := Compose(product.Parts()...)
	if err != nil {
		return nil, err
	}
	for _, memory := range memories {
		run.warnings = append(run.warnings, memory.overflows()...)
	}
	product.Warnings, product.Notes = append(run.warnings, product.Warnings...), run.notes
	if options.Strict && len(product.Warnings) > 0 {
		return nil, asErrors(product.Warnings)
	}
	return product, nil
}

func asErrors(warnings []string) error {
	var all []error
	for _, warning := range warnings {
		all = append(all, problem.Refused("strict", "%s", warning).WithHint("--strict makes this warning an error"))
	}
	return errors.Join(all...)
}

func (s *stamping) buildPackage() error {
	if err := s.applyIdentity(); err != nil {
		return err
	}
	s.unexpanded = s.variables.ExpandAll(mayHoldTemplates)
	s.pkg.info = s.metainfo()
	if len(s.pkg.info.Dependencies) == 0 && s.Problems() == 0 {
		if list := s.Root.Get("artifacts"); list == nil || list.Kind == jsondoc.Array && len(list.Children) == 0 {
			s.Report(s.Root, problem.BadInput("missing-key", "the source has neither artifacts nor dependencies").
				WithHint(`add "artifacts": [{"file": "app.hex"}]`))
		}
	}
	drafts, err := s.draftArtifacts()
	if err != nil {
		return errors.Join(err, s.Err())
	}
	s.carryLocalFiles()
	s.checkBoard(s.Root.Get("board"))
	s.stampArtifacts(drafts)
	if err := s.Err(); err != nil {
		return err
	}
	s.pkg.info = s.metainfo() // again, now that files have their names in the package
	s.pkg.attachBoardFiles()
	s.pkg.dirty = s.variables.Dirty()
	s.remark()
	return nil
}

// mayHoldTemplates also passes a key that an artifact cannot have. That may be
// a misspelt "traceability", and one mistake should get one message.
func mayHoldTemplates(key string) bool {
	known := slices.Contains(artifactKeys.both, key) || slices.Contains(artifactKeys.source, key) || jsondoc.IsExtension(key)
	return !known || key == "traceability" || key == "validation" || key == "verification"
}

// applyIdentity puts the options in the place of the source's own values.
func (s *stamping) applyIdentity() error {
	var problems []error
	for _, option := range []struct {
		key, text string
		check     func(string) error
	}{
		{"id", s.ID, CheckID},
		{"name", s.Name, checkUTF8},
		{"description", s.Description, checkUTF8},
		{"version", naming.WithoutV(s.Version), naming.CheckVersion},
		{"variant", s.Variant, naming.CheckVariant},
	} {
		if option.text != "" {
			given := jsondoc.NewString(option.text)
			s.Root.Set(option.key, given)
			s.variables.KeepLiteral(given)
			problems = append(problems, option.check(option.text))
		}
	}
	// A fixed order gives one digest whether a value came from the file or a flag.
	order := []string{"$schema", "id", "name", "description", "version", "variant"}
	rank := func(v *jsondoc.Value) uint { return uint(slices.Index(order, v.Key)) }
	slices.SortStableFunc(s.Root.Children, func(a, b *jsondoc.Value) int { return cmp.Compare(rank(a), rank(b)) })
	return errors.Join(problems...)
}

func checkUTF8(text string) error {
	if utf8.ValidString(text) {
		return nil
	}
	return problem.BadInput("bad-encoding", "%q is not UTF-8", text).WithHint("give it from a UTF-8 terminal or file")
}

// remark gathers what is worth saying about a source that has no problem.
func (s *stamping) remark() {
	if s.pkg.dirty && s.variables.UsedCommit() {
		s.warnf("the git checkout has uncommitted changes, so its commit does not describe this firmware")
	}
	s.notes = append(s.notes, s.variables.Notes()...)
	s.noteIdleEndian()
	for _, name := range s.variables.Unused() {
		s.warnf("%s is set, but the source has no ${var.%s}", name, name)
	}
	for _, folder := range []string{s.pkg.info.ID, s.pkg.info.Variant} {
		if fault := nameFault(folder); fault != "" {
			s.warnf("%q cannot name a folder on every system: %s", folder, fault)
		}
	}
}

func (s *stamping) warnf(format string, args ...any) {
	s.warnings = append(s.warnings, fmt.Sprintf(format, args...))
}

func (s *stamping) lockDependencies(ctx context.Context) (err error) {
	info := &s.pkg.info
	if len(info.Dependencies) == 0 {
		return nil
	}
	if info.Lock, err = resolve(ctx, s.Catalog, Entry{Ref: info.Ref, Dependencies: info.Dependencies}); err != nil {
		return err
	}
	list := &jsondoc.Value{Kind: jsondoc.Array}
	for _, locked := range info.Lock {
		item := &jsondoc.Value{Kind: jsondoc.Object}
		item.Set("id", jsondoc.NewString(locked.ID))
		item.Set("version", jsondoc.NewString(locked.Version))
		item.Set("variant", jsondoc.NewString(locked.Variant))
		item.Set("target", jsondoc.NewString(locked.Target))
		item.Set("digest", jsondoc.NewString(string(locked.Digest)))
		list.Children = append(list.Children, item)
	}
	s.Root.Set("lock", list)
	return nil
}
