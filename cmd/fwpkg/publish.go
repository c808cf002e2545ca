package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/deploy/repo"
)

func publishCommand() *cli.Command {
	return &cli.Command{
		Name: "publish", Group: groupRelease,
		Summary:   "copy a package and all it depends on to a repository",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `A published package never changes. Publishing the same content again succeeds,
and adds a signature that was missing; other content under the same name is
refused. To publish to a web server, publish to the folder that it serves.`,
		Examples: []string{
			"fwpkg publish thermostat@1.0.0 --to /srv/firmware",
			"fwpkg publish thermostat.fwpkg --to oci://registry.example.com/firmware --status testing",
		},
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "to", Usage: "publish to this `LOCATION`: a folder or oci:// (default: the only --repo)"},
			&cli.StringFlag{Name: "status", Usage: "start as this `STATUS`: development, testing, stable or deprecated"},
			&cli.BoolFlag{Name: "replace-signature", Usage: "replace the signature of a package that is already there"},
		}, packageFlags()...),
		Run: runPublish,
	}
}

func runPublish(ctx context.Context, call *cli.Call) (_ cli.Result, err error) {
	options := repo.PublishOptions{ReplaceSignature: call.Bool("replace-signature")}
	if call.IsSet("status") {
		if options.Status, err = repo.ParseStatus(call.String("status")); err != nil {
			return nil, err
		}
	}
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	location := call.String("to")
	if !call.IsSet("to") {
		if len(loader.Repos) != 1 {
			return nil, cli.UsageError("publish needs to know where to").WithHint("name a folder or an oci:// registry with --to")
		}
		location = loader.Repos[0]
	}
	destination, err := repo.Open(location)
	if err != nil {
		return nil, err
	}
	if _, isFolder := destination.(*repo.Folder); isFolder {
		if _, err := os.Stat(location); errors.Is(err, fs.ErrNotExist) { // there is nothing to look up in it yet
			loader.Repos = slices.DeleteFunc(loader.Repos, func(other string) bool { return other == location })
		}
	}
	if slices.Contains(loader.Repos, location) { // packages are looked up in it
		if err := repo.Prepare(ctx, destination); err != nil {
			return nil, err
		}
	}
	loaded, err := loader.Release(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	for _, pkg := range loaded.Product.Packages() {
		if pkg.Dirty() {
			call.Warn(pkg.Ref().String() + " was stamped from a dirty git checkout: it had uncommitted changes, so no commit reproduces it")
		}
	}
	receipts, err := repo.Publish(ctx, destination, loaded.Product, options)
	if len(receipts) == 0 {
		return nil, err
	}
	for _, receipt := range receipts {
		call.Warn(receipt.Warnings...)
	}
	return publishResult{destination.Location(), receipts}, err
}

type publishResult struct {
	Repository string         `json:"repository"`
	Packages   []repo.Receipt `json:"packages"`
}

func (r publishResult) Render(out *cli.Printer) {
	verbs := map[repo.Outcome]string{repo.Created: "published", repo.Unchanged: "already there", repo.Signed: "signature added"}
	var rows [][]string
	for _, receipt := range r.Packages {
		rows = append(rows, []string{verbs[receipt.Outcome], receipt.String(), string(receipt.Status), receipt.Digest.Short(), receipt.Path})
	}
	out.Table("", rows)
}
