package repo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/dosdevice"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// storing says how a package goes into a folder.
type storing struct {
	PublishOptions
	replace bool
	hasty   bool
}

// publish returns once the package is on the disk.
func (f *Folder) publish(ctx context.Context, pkg *deploy.Package, options PublishOptions) (Receipt, error) {
	if err := options.check(); err != nil {
		return Receipt{}, err
	}
	return f.store(ctx, pkg, storing{PublishOptions: options})
}

// Put stores one package in a build's own output folder. With replace, one of the
// same name makes way. Like a compiler, it does not wait for the disk: what a
// power cut damages fails its hashes.
func (f *Folder) Put(ctx context.Context, pkg *deploy.Package, replace bool) (Receipt, error) {
	receipt, err := f.store(ctx, pkg, storing{replace: replace, hasty: true})
	if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Code() == codeImmutable {
		err = refusal.WithHint("give it a new version, or replace the local package with --force")
	}
	if err == nil && receipt.Outcome == Unchanged && !pkg.Dirty() {
		// A clean checkout has given the very same package. A mark that stays only warns.
		_ = os.Remove(filepath.Join(receipt.Path, deploy.DirtyName))
	}
	return receipt, err
}

func (f *Folder) store(ctx context.Context, pkg *deploy.Package, how storing) (Receipt, error) {
	for _, name := range []string{pkg.Ref().ID, pkg.Ref().Variant} {
		// Windows takes "con" for a device, and "beta." for "beta".
		if runtime.GOOS == "windows" && (dosdevice.Is(name) || strings.HasSuffix(name, ".")) {
			return Receipt{}, f.cannotWrite(pkg.Ref(), problem.BadInput("unsafe-name", "%q cannot name a folder on Windows", name).
				WithHint("give the package another id or variant, or pass it on as a bundle, which needs no folder"))
		}
	}
	stage, err := beginStaging(ctx, f.root)
	if err != nil {
		return Receipt{}, f.cannotWrite(pkg.Ref(), err)
	}
	defer stage.end()
	stage.hasty = how.hasty
	// The digest is known only once the files are encoded, so they are written first.
	manifest, err := pkg.Write(ctx, stage.create)
	if err != nil {
		return Receipt{}, f.cannotWrite(pkg.Ref(), err)
	}
	receipt, err := f.admit(stage, manifest, pkg.Signature(), how)
	if err != nil || how.moreFollow {
		return receipt, err
	}
	warnings, err := f.writeIndex(ctx, stage)
	receipt.Warnings = append(receipt.Warnings, warnings...)
	return receipt, err
}

func (f *Folder) cannotWrite(ref deploy.Ref, err error) error {
	return problem.Within(fmt.Sprintf("cannot write %s to %s", ref, f.root), err)
}

// admit decides between the staged package and whatever has its name.
func (f *Folder) admit(stage *staging, offered *deploy.Manifest, signature []byte, how storing) (Receipt, error) {
	place, taken := f.namesake(offered.Ref)
	if !taken || os.Remove(f.Path(place)) == nil { // an empty folder holds no name
		return f.install(stage, offered, "", how)
	}
	old := f.Path(place)
	present, err := f.manifestAt(place)
	if err == nil && present.Digest == offered.Digest {
		if err = checkFiles(old, present); err == nil {
			return f.keep(stage, old, present, signature, how)
		}
	}
	switch {
	case how.replace:
		return f.install(stage, offered, old, how)
	case err != nil:
		return Receipt{}, problem.Refused(codeImmutable, "%s is taken by a damaged or incomplete package: %w", old, err).
			WithHint("restore that folder or delete it, then try again")
	}
	return Receipt{}, immutable(f.root, present, offered)
}

func (f *Folder) install(stage *staging, manifest *deploy.Manifest, old string, how storing) (Receipt, error) {
	receipt := Receipt{Entry: describe(manifest, how.Status), Path: f.Path(manifest.Ref), Outcome: Created}
	if old != "" {
		receipt.Outcome = Replaced
	}
	// The status goes first, as the package must not pass for stable even briefly.
	err := writeStatus(stage, receipt.Path+statusSuffix, receipt.Status)
	if err == nil {
		err = stage.commit(receipt.Path, old)
	}
	if err != nil {
		return Receipt{}, f.cannotWrite(manifest.Ref, err)
	}
	return receipt, nil
}

// keep leaves a package that is already there alone, but for its signature.
func (f *Folder) keep(stage *staging, folder string, manifest *deploy.Manifest, signature []byte, how storing) (Receipt, error) {
	status, err := readStatus(folder + statusSuffix)
	if err != nil {
		return Receipt{}, err
	}
	receipt := Receipt{Entry: describe(manifest, status), Path: folder, Outcome: Unchanged}
	path := filepath.Join(folder, deploy.SignatureName)
	present, err := readSmallFile(path, maxMinisignFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Receipt{}, err
	}
	if receipt.settleSignature(present, signature, how.ReplaceSignature) {
		return receipt, stage.replaceFile(path, signature)
	}
	return receipt, nil
}

// checkFiles hashes a stored package without decoding its firmware.
func checkFiles(folder string, manifest *deploy.Manifest) error {
	for _, file := range manifest.Files {
		content, err := os.OpenInRoot(folder, filepath.FromSlash(file.Name))
		if err != nil {
			return err
		}
		if err := errors.Join(file.Copy(io.Discard, content), content.Close()); err != nil {
			return err
		}
	}
	return nil
}

// SetStatus implements [Repository].
func (f *Folder) SetStatus(ctx context.Context, ref deploy.Ref, status deploy.Status) error {
	if err := checkStatus(status); err != nil {
		return err
	}
	place, _, err := f.find(ref)
	if err != nil {
		return err
	}
	stage, err := beginStaging(ctx, f.root)
	if err != nil {
		return f.cannotWrite(ref, err)
	}
	defer stage.end()
	if err := writeStatus(stage, f.Path(place)+statusSuffix, status); err != nil {
		return f.cannotWrite(ref, err)
	}
	_, err = f.writeIndex(ctx, stage)
	return err
}

func writeStatus(stage *staging, path string, status deploy.Status) error {
	if status != deploy.Stable {
		return stage.replaceFile(path, []byte(status+"\n"))
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// tryReindex is for after a failure, which is the thing to report. Repeating
// the command mends the index too.
func (f *Folder) tryReindex(ctx context.Context) {
	if stage, err := beginStaging(ctx, f.root); err == nil {
		defer stage.end()
		_, _ = f.writeIndex(ctx, stage)
	}
}

// writeIndex builds the index anew from the packages, which also mends a stale
// one. A damaged package is left out with a warning, so that it blocks no other.
func (f *Folder) writeIndex(ctx context.Context, stage *staging) (warnings []string, err error) {
	// The change is made, so an interruption must not leave the index behind it.
	// A new Folder has the latest index as its memo.
	entries, damage := NewFolder(f.root).List(context.WithoutCancel(ctx))
	for _, one := range problem.List(damage) {
		warnings = append(warnings, "left out of the index: "+one.Error())
	}
	index, err := encodeIndex(entries)
	if err == nil {
		err = stage.replaceFile(filepath.Join(f.root, indexName), index)
	}
	if err != nil {
		return warnings, fmt.Errorf("the package is stored, but the index of %s is out of date until the command is repeated: %w", f.root, err)
	}
	return warnings, nil
}
