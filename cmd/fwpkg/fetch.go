package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
)

func fetchCommand() *cli.Command {
	return &cli.Command{
		Name: "fetch", Group: groupRelease,
		Summary:   "bring a package and all it depends on into the cache",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `Every file is checked against its digest, and a damaged copy in the cache is
replaced. Afterwards the package works offline. Of a source, the dependencies
are fetched. FWPKG_CACHE names another folder for the cache.`,
		Examples: []string{
			"fwpkg fetch thermostat@1.0.0 --repo https://firmware.example.com --trust release.pub",
			"fwpkg fetch 'thermostat@^1' --variant release --repo oci://registry.example.com/firmware",
		},
		Flags: packageFlags(),
		Run:   runFetch,
	}
}

func runFetch(ctx context.Context, call *cli.Call) (cli.Result, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	loader.RepairCache = true
	loaded, err := loader.Package(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	defer func() { call.Warn(loaded.Chain.Warnings()...) }()
	packages := loaded.Product.Packages()
	if loaded.Source != nil {
		packages = packages[1:]
	}
	fetched := fetchResult{Packages: []fetchedPackage{}, SignedBy: loaded.SignedBy}
	for _, pkg := range packages {
		var one fetchedPackage
		if one.identity, err = identityOf(pkg); err == nil {
			one.Path, err = loaded.Chain.Keep(ctx, pkg)
		}
		if err != nil {
			return nil, err
		}
		fetched.Packages = append(fetched.Packages, one)
	}
	return fetched, nil
}

type fetchedPackage struct {
	identity
	Path string `json:"path"`
}

type fetchResult struct {
	Packages []fetchedPackage `json:"packages"`
	SignedBy string           `json:"signed_by,omitempty"`
}

func (r fetchResult) Render(out *cli.Printer) {
	var rows [][]string
	for _, pkg := range r.Packages {
		rows = append(rows, []string{pkg.String(), pkg.Digest.Short()})
	}
	out.Linef("%s in the cache%s", cli.Count(len(rows), "package"), signedByClause(r.SignedBy))
	out.Table("  ", rows)
}

func signedByClause(keyID string) string {
	if keyID == "" {
		return ""
	}
	return ", signed by key " + keyID
}
