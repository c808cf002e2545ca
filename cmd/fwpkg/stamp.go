package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func stampCommand() *cli.Command {
	return &cli.Command{
		Name: "stamp", Group: groupBuild,
		Summary:   "build a package or a deployment from its source",
		Arguments: "[SOURCE]", MaxArguments: 1,
		Description: `Writes the versions and checksums that SOURCE describes into the firmware, and
puts it with its metainfo.json into dist/ID/VERSION/VARIANT. A deployment's
dependencies are resolved and locked. SOURCE is ./fwpkg.json by default.

The same inputs give the same bytes. Stamping them again changes nothing; other
content under the same name is refused.`,
		Examples: []string{
			"fwpkg stamp",
			"fwpkg stamp --version v1.4.0 --variant debug --variant release",
			"fwpkg stamp firmware/fwpkg.json --input build/app.elf --set revision=3 --strict",
		},
		Flags: slices.Concat(
			[]cli.Flag{
				&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write packages into `FOLDER`, not dist beside the source"},
				&cli.StringSliceFlag{Name: "variant", Usage: "stamp this `VARIANT`"},
			},
			sourceFlags(),
			[]cli.Flag{
				&cli.StringFlag{Name: "id", Usage: "give the package this `ID`"},
				&cli.StringFlag{Name: "name", Usage: "give the package this `NAME`"},
				&cli.StringFlag{Name: "description", Usage: "describe the package with this `TEXT`"},
				&cli.BoolFlag{Name: "force", Usage: "replace a package of the same name in the output folder"},
				repoFlag(), trustFlag(),
			}),
		Run: runStamp,
	}
}

func runStamp(ctx context.Context, call *cli.Call) (cli.Result, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	loader.Stamp.ID, loader.Stamp.Name, loader.Stamp.Description = call.String("id"), call.String("name"), call.String("description")
	source, err := deploy.ReadSource(cmp.Or(call.Args().First(), deploy.SourceName))
	if err != nil {
		return nil, err
	}
	output := cmp.Or(call.String("output"), source.OutputFolder())
	if err := checkOutputFolder(output); err != nil {
		return nil, err
	}
	if bootSignerLine(call) != "" && !call.Bool("force") { // an outside signer may never answer alike
		loader.Stamp.Earlier = operand.StampedIn(output)
	}
	products, err := stampVariants(ctx, loader, source, output, call.StringSlice("variant"))
	if err != nil {
		return nil, err
	}
	if (call.IsSet("boot-key") || call.IsSet("boot-signer")) && !loader.BootKey.Asked() {
		return nil, cli.UsageError("%s has nothing for the boot key to sign", source.Path()).
			WithHint(`give the artifact a "boot_image" whose "key_type" is not none, or leave out the key`)
	}
	var stamped stampResult
	for _, product := range products {
		receipt, err := repo.NewFolder(output).Put(ctx, product.Root, call.Bool("force"))
		call.Warn(receipt.Warnings...)
		if err != nil {
			return stamped.orNil(), err
		}
		stamped.Packages = append(stamped.Packages,
			stampedPackage{receipt.Ref, receipt.Digest, receipt.Path, receipt.Outcome, product.Root.Metainfo().Lock})
	}
	return stamped, nil
}

// checkOutputFolder refuses a folder that cannot be made because a file is in the way.
func checkOutputFolder(folder string) error {
	path := filepath.Clean(folder)
	info, err := os.Stat(path)
	for err != nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
		info, err = os.Stat(path)
	}
	if err == nil && !info.IsDir() {
		return cli.UsageError("%s is a file, and packages are written into a folder", path).
			WithHint("name a folder with -o, as in -o out; the source is given without -o")
	}
	return nil
}

// stampVariants stamps them all in memory, so that a mistake in the last writes none.
func stampVariants(ctx context.Context, loader *operand.Loader, source *deploy.Source, output string, variants []string) ([]*deploy.Product, error) {
	chain, err := loader.Chain(output)
	if err != nil {
		return nil, err
	}
	if len(variants) == 0 {
		variants = []string{""}
	}
	if len(variants) > 1 && len(loader.Stamp.Inputs) > 0 {
		loader.Warn("--input gives every variant the same firmware; if they are built apart, stamp each on its own")
	}
	options := loader.Stamp
	options.Catalog = chain
	var products []*deploy.Product
	for i, variant := range variants {
		if slices.Contains(variants[:i], variant) {
			continue
		}
		options.Variant = variant
		product, err := source.Stamp(ctx, options)
		loader.Warn(chain.Warnings()...)
		if err == nil {
			err = checkDependencies(loader.Trust, product)
		}
		if err != nil && len(variants) > 1 {
			err = problem.Within("variant "+variant, err)
		}
		if err != nil {
			return nil, err
		}
		loader.Warn(product.Warnings...)
		for _, note := range product.Notes {
			loader.Note(note)
		}
		products = append(products, product)
	}
	return products, nil
}

// checkDependencies holds each to the trusted keys, since a signature on the
// deployment will vouch for them all.
func checkDependencies(trust repo.Trust, product *deploy.Product) (err error) {
	for _, dependency := range product.Packages()[1:] {
		_, untrusted := trust.Check(dependency)
		err = errors.Join(err, untrusted)
	}
	return err
}

type stampResult struct {
	Packages []stampedPackage `json:"packages"`
}

type stampedPackage struct {
	deploy.Ref
	Digest  deploy.Digest   `json:"digest"`
	Path    string          `json:"path"`
	Outcome repo.Outcome    `json:"outcome"`
	Lock    []deploy.Locked `json:"lock,omitempty"`
}

func (s stampResult) orNil() cli.Result {
	if len(s.Packages) == 0 {
		return nil
	}
	return s
}

func (s stampResult) Render(out *cli.Printer) {
	for _, stamped := range s.Packages {
		verb := string(stamped.Outcome)
		if stamped.Outcome == repo.Created {
			verb = "stamped"
		}
		out.Linef("%s %s in %s, digest %s", verb, stamped.Ref, stamped.Path, stamped.Digest.Short())
		var rows [][]string
		for _, locked := range stamped.Lock {
			row := []string{"locked", locked.String(), locked.Digest.Short()}
			if locked.Target != deploy.MainTarget {
				row = append(row, "on "+locked.Target)
			}
			rows = append(rows, row)
		}
		out.Table("  ", rows)
	}
}
