package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
)

func bundleCommand() *cli.Command {
	return &cli.Command{
		Name: "bundle", Group: groupRelease,
		Summary:   "pack a package and all it depends on into one file",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `The file is a zip with every package, attachment and signature. Every command
takes it as a PACKAGE, with no repository or network. The same packages give the
same bytes.`,
		Examples: []string{"fwpkg bundle thermostat@1.0.0 --repo /srv/firmware -o thermostat.fwpkg"},
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to `FILE` (default: ID-VERSION-VARIANT.fwpkg)"},
		}, packageFlags()...),
		Run: runBundle,
	}
}

func runBundle(ctx context.Context, call *cli.Call) (cli.Result, error) {
	if path := call.String("output"); call.IsSet("output") && (path == "" || path == "-") {
		return nil, cli.UsageError("a bundle is written to a file").WithHint("name one, as in -o product.fwpkg")
	}
	if err := outfile.CheckReplaceable(call.String("output")); err != nil {
		return nil, err
	}
	loaded, err := loadRelease(ctx, call)
	if err != nil {
		return nil, err
	}
	root := loaded.Product.Root
	bundle := bundleResult{Path: call.String("output"), Signed: root.Signature() != nil}
	if bundle.Path == "" {
		bundle.Path = root.Ref().ID + "-" + root.Ref().Version + "-" + root.Ref().Variant + ".fwpkg"
	}
	for _, pkg := range loaded.Product.Packages() {
		one, err := identityOf(pkg)
		if err != nil {
			return nil, err
		}
		bundle.Packages = append(bundle.Packages, one)
	}
	if bundle.SHA256, err = saveBundle(ctx, bundle.Path, loaded.Product); err != nil {
		return nil, err
	}
	return bundle, nil
}

// saveBundle returns the SHA-256 of the file.
func saveBundle(ctx context.Context, path string, product *deploy.Product) (string, error) {
	sum := sha256.New()
	err := atomicfile.Write(path, 0o666, func(w io.Writer) error { return repo.WriteBundle(ctx, io.MultiWriter(w, sum), product) })
	return hex.EncodeToString(sum.Sum(nil)), err
}

type bundleResult struct {
	Path     string     `json:"path"`
	SHA256   string     `json:"sha256"`
	Signed   bool       `json:"signed"`
	Packages []identity `json:"packages"`
}

func (r bundleResult) Render(out *cli.Printer) {
	signature := "unsigned"
	if r.Signed {
		signature = "with its signature"
	}
	out.Linef("wrote %s: %s, %s, %s in all", r.Path, r.Packages[0].Ref, signature, cli.Count(len(r.Packages), "package"))
	out.Linef("sha256 %s", r.SHA256)
}
