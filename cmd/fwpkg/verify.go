package main

import (
	"context"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func verifyCommand() *cli.Command {
	return &cli.Command{
		Name: "verify", Group: groupBuild,
		Summary:   "check a package, and with --port that a board holds it",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `Checks every file against its hash, every stamped value and checksum against
the image, and the validations; for a deployment, all of that for each locked
package, and that they compose. The signature is checked if --trust gives a key.

A boot image's hash is checked too, also in a bare firmware file, and an MCUboot
image's signature if --boot-key gives a key.

With --port or --board the chip is compared too, and nothing on it is changed.
Its per-unit fields may hold any value that --unit does not give, but checksums
over them must be right. A chip can also be compared with a bare firmware file.`,
		Examples: []string{
			"fwpkg verify dist/blinky/1.4.0/debug",
			"fwpkg verify product.fwpkg --trust release.pub",
			"fwpkg verify --variant debug --port /dev/ttyUSB0",
		},
		Flags: slices.Concat(verifyChipFlags(), firmwareFlags()),
		Run:   runVerify,
	}
}

func runVerify(ctx context.Context, call *cli.Call) (cli.Result, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	if wantsChip(call) {
		return verifyAgainstChips(ctx, call, loader)
	}
	loaded, err := loader.SelfChecking(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	verified, err := verifyOperand(call, loaded, loader.BootKey)
	if err != nil {
		return nil, err
	}
	if loaded.File != nil && !slices.ContainsFunc(verified.BootImages, verifiedBootImage.isChecked) {
		return nil, problem.Refused("unverifiable", "the boot image in %s cannot be checked, since %s", loaded.Name, verified.BootImages[0].Unchecked).
			WithHint("verify the image that it was made from")
	}
	return verified, nil
}

func verifyOperand(call *cli.Call, loaded *operand.Operand, key operand.BootKey) (verified verifyResult, err error) {
	verified = verifyResult{Verified: true, Signature: signatureAbsent, Packages: []verifiedPackage{}}
	if loaded.Product != nil {
		if verified, err = verifyPackage(call, loaded); err != nil {
			return verified, err
		}
	}
	verified.BootImages, err = verifyBootImages(loaded, key)
	return verified, err
}

// verifyPackage adds the checks of the images to those that loading has made.
func verifyPackage(call *cli.Call, loaded *operand.Operand) (verifyResult, error) {
	verified := verifyResult{Verified: true, Signature: signatureAbsent, SignedBy: loaded.SignedBy, FromSource: loaded.Source != nil}
	warnings, err := loaded.Product.Verify()
	if err != nil {
		return verified, err
	}
	if loaded.Source == nil { // stamping has given these already
		call.Warn(warnings...)
	}
	if call.Bool("strict") && len(warnings) > 0 {
		return verified, problem.Refused("strict", "%s has %s", loaded.Name, cli.Count(len(warnings), "warning")).
			WithHint("--strict makes warnings errors")
	}
	if loaded.SignedBy != "" {
		verified.Signature = signatureTrusted
	} else if loaded.Product.Root.Signature() != nil {
		verified.Signature = signatureUnchecked
	}
	for _, pkg := range loaded.Product.Packages() {
		manifest, err := pkg.Manifest()
		if err != nil {
			return verified, err
		}
		verified.Packages = append(verified.Packages, tallyChecks(manifest, pkg.Artifacts()))
	}
	return verified, nil
}

func tallyChecks(manifest *deploy.Manifest, artifacts []deploy.Artifact) verifiedPackage {
	tally := verifiedPackage{Ref: manifest.Ref, Digest: manifest.Digest, Files: len(manifest.Files) + 1}
	for _, artifact := range artifacts {
		for _, field := range artifact.Layout.Fields {
			if len(field.UnitNames()) > 0 {
				tally.OpenFields++
			} else {
				tally.Fields++
			}
		}
		for _, validation := range artifact.Layout.Validations {
			if validation.OnDevice {
				tally.DeviceValidations++
			} else {
				tally.Validations++
			}
		}
	}
	return tally
}

type signatureState string

const (
	signatureAbsent    signatureState = "absent"
	signatureUnchecked signatureState = "unchecked"
	signatureTrusted   signatureState = "trusted"
)

type verifyResult struct {
	Verified bool `json:"verified"`
	// FromSource means that no stored file was checked.
	FromSource bool                `json:"from_source"`
	Signature  signatureState      `json:"signature"`
	SignedBy   string              `json:"signed_by,omitempty"`
	Packages   []verifiedPackage   `json:"packages"`
	BootImages []verifiedBootImage `json:"boot_images,omitempty"`
}

// verifiedPackage counts what was checked, and what only a chip can show.
type verifiedPackage struct {
	deploy.Ref
	Digest            deploy.Digest `json:"digest"`
	Files             int           `json:"files"`
	Fields            int           `json:"fields"`
	Validations       int           `json:"validations"`
	OpenFields        int           `json:"open_fields"`
	DeviceValidations int           `json:"device_validations"`
}

func (v verifyResult) Render(out *cli.Printer) {
	if len(v.Packages) == 0 {
		out.Linef("verified %s", v.BootImages[0].Owner)
		out.Table("  ", bootImageRows(v.BootImages))
		return
	}
	root := v.Packages[0]
	out.Linef("verified %s, digest %s", root.Ref, root.Digest.Short())
	var rows [][]string
	for _, pkg := range v.Packages {
		rows = append(rows, []string{pkg.String(), pkg.summary()})
	}
	rows = append(rows, bootImageRows(v.BootImages)...)
	signature := map[signatureState]string{
		signatureAbsent:    "none",
		signatureUnchecked: "present but not checked; give a key with --trust",
		signatureTrusted:   "good, from the trusted key " + v.SignedBy,
	}[v.Signature]
	if v.FromSource {
		rows = append(rows, []string{"source", "stamped in memory; to check stored files, name the package"})
	} else {
		rows = append(rows, []string{"signature", signature})
	}
	out.Table("  ", rows)
}

func (p verifiedPackage) summary() string {
	counted := func(numbers []int, nouns ...string) string {
		var phrases []string
		for i, noun := range nouns {
			if numbers[i] > 0 {
				phrases = append(phrases, cli.Count(numbers[i], noun))
			}
		}
		return strings.Join(phrases, ", ")
	}
	summary := counted([]int{p.Files, p.Fields, p.Validations}, "file", "field", "validation")
	if later := counted([]int{p.OpenFields, p.DeviceValidations}, "per-unit field", "device validation"); later != "" {
		summary += " (for the chip: " + later + ")"
	}
	return summary
}
