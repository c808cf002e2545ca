package operand

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/fwpkg/fwpkg/cmd/internal/bootkey"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// BootKey signs the boot images of a source, and checks those of anything else.
type BootKey struct {
	*bootkey.Key
	// Typed says that a flag gave it. One from the environment is there for
	// all commands, and so checks only where Checks is set.
	Typed, Checks bool
}

// StampedIn looks up the packages of an output folder, for [deploy.StampOptions.Earlier].
func StampedIn(outputFolder string) func(deploy.Ref) *deploy.Package {
	return func(ref deploy.Ref) *deploy.Package {
		stamped, _ := deploy.OpenFolder(filepath.Join(outputFolder, filepath.FromSlash(ref.Path()))) // a damaged one counts as none
		return stamped
	}
}

// SelfChecking is Package, but also takes a firmware file that holds a boot image.
func (l *Loader) SelfChecking(ctx context.Context, argument string) (*Operand, error) {
	named, err := classify(argument)
	if err != nil || named.kind != firmwareFile {
		return l.Package(ctx, argument)
	}
	l.OnlyLooking = true
	loaded, err := l.readFirmware(named)
	if err != nil && named.isBuild {
		return nil, err
	}
	if err != nil || len(trace.BootImages(loaded.File.Image)) == 0 {
		return nil, notAPackage(named.path)
	}
	operands := []*Operand{loaded}
	return loaded, errors.Join(l.checkFlagsApply(operands), l.refuseBareFiles(operands))
}

// unplacedBootImage reads a raw binary of any name that begins with a boot image, or else gives nil.
func unplacedBootImage(path string) *hex.File {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil // a pipe has been read already
	}
	file, err := hex.ReadFile(path, hex.ReadOptions{Format: hex.Binary, Address: new(uint64)})
	if err != nil {
		return nil
	}
	if found := trace.BootImages(file.Image); len(found) == 0 || found[0].At.Start != 0 {
		return nil
	}
	file.Unplaced = true
	return file
}

// warnOfDamage does not refuse a bare file, which may be meant to test the bootloader.
func (l *Loader) warnOfDamage(operands []*Operand) {
	for _, loaded := range operands {
		if loaded.File == nil {
			continue
		}
		for _, boot := range trace.BootImages(loaded.File.Image) {
			if err := boot.Check(); err != nil {
				l.Warn(loaded.Name + ": " + err.Error())
			}
		}
	}
}

// checkBootKey holds every MCUboot image against the key, apart from those of a source that it has just signed.
func (l *Loader) checkBootKey(operands []*Operand) error {
	key := l.BootKey
	if !key.Typed && !key.Checks {
		return nil
	}
	signed, found := key.Asked(), false
	var problems []error
	for _, loaded := range operands {
		if loaded.Source != nil && (signed || !key.Typed) {
			found = true
			continue
		}
		for _, part := range loaded.Parts() {
			for _, boot := range trace.BootImages(part.Image) {
				if boot.Format != trace.MCUboot {
					continue
				}
				signer, err := key.Signer()
				if err != nil {
					return err
				}
				found = true
				problems = append(problems, problem.Within(part.Owner, boot.CheckSignature(signer.Public())))
			}
		}
	}
	if !found && key.Typed {
		return problem.Refused("no-boot-image", "%s has no MCUboot image for --boot-key to sign or check", operands[0].Name).
			WithHint(`give the artifact a "boot_image", or leave out --boot-key`)
	}
	return errors.Join(problems...)
}
