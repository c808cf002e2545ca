package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Group: groupRelease,
		Summary:   "show or set how far a package is to be relied on",
		Arguments: "PACKAGE [STATUS]", MinArguments: 1, MaxArguments: 2,
		Description: `STATUS is development, testing, stable or deprecated. It lies outside the digest
and the signature. Ranges pass over a deprecated version, and using one warns.

ID@VERSION means all its variants, unless --variant picks one. Setting needs an
exact version. Without --repo, the status is that in the folder dist.
FWPKG_TRUST is not applied, so that an unsigned package can be withdrawn.`,
		Examples: []string{
			"fwpkg status application@2.0.1 deprecated --repo /srv/firmware",
			"fwpkg status application --repo https://firmware.example.com",
		},
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "repo", Usage: "use this `LOCATION`: a folder, URL or oci:// (or FWPKG_REPO)"},
			&cli.StringFlag{Name: "variant", Usage: "only this `VARIANT` of the package"},
			&cli.StringSliceFlag{Name: "trust", Usage: "go on only if this public `KEY` has signed the package"},
		},
		Run: runStatus,
	}
}

func runStatus(ctx context.Context, call *cli.Call) (_ cli.Result, err error) {
	var status deploy.Status
	if call.NArg() == 2 {
		if status, err = repo.ParseStatus(call.Args().Get(1)); err != nil {
			return nil, err
		}
	}
	loader, err := loaderWithoutDefaultTrust(call)
	if err != nil {
		return nil, err
	}
	selection, err := loader.Select(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	if status != "" && !selection.IsOneVersion() {
		return nil, cli.UsageError("%s is not one version", call.Args().First()).
			WithHint("name the version to change, as in %s@1.2.3", selection.ID)
	}
	repositories, err := namedRepositories(call, selection.Home)
	if err != nil {
		return nil, err
	}
	var outcome statusResult
	holders, err := outcome.gather(ctx, repositories, selection)
	if err != nil {
		return nil, err
	}
	if err := outcome.checkTrust(ctx, loader, selection.Home); err != nil {
		return nil, err
	}
	if status == "" {
		return outcome, nil
	}
	return outcome.set(ctx, holders, status)
}

// checkTrust opens the packages, which only trusted keys make necessary.
func (r *statusResult) checkTrust(ctx context.Context, loader *operand.Loader, outputFolder string) error {
	if loader.Trust.Empty() {
		return nil
	}
	chain, err := loader.Chain(outputFolder)
	if err != nil {
		return err
	}
	for _, one := range r.Packages {
		pkg, _, err := chain.Open(ctx, one.Ref, one.Digest)
		if err == nil {
			_, err = loader.Trust.Check(pkg)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// set carries on past a repository that fails, so that a withdrawal reaches all that it can.
func (r *statusResult) set(ctx context.Context, holders []repo.Repository, status deploy.Status) (cli.Result, error) {
	var changed statusResult
	var failures error
	failed := map[repo.Repository]bool{}
	for i, one := range r.Packages {
		if failed[holders[i]] {
			continue
		}
		if err := holders[i].SetStatus(ctx, one.Ref, status); err != nil {
			failures, failed[holders[i]] = errors.Join(failures, err), true
			continue
		}
		one.Previous, one.Status = one.Status, status
		changed.Packages = append(changed.Packages, one)
	}
	if len(changed.Packages) == 0 {
		return nil, failures
	}
	return changed, failures
}

// gather adds the packages selected, and returns the repository of each.
func (r *statusResult) gather(ctx context.Context, repositories []repo.Repository, selection operand.Selection) ([]repo.Repository, error) {
	var holders []repo.Repository
	var searched, others []string
	for _, repository := range repositories {
		entries, err := repository.Entries(ctx, selection.ID)
		if err != nil {
			return nil, err
		}
		searched = append(searched, repository.Location())
		for _, entry := range entries {
			if !selection.Has(entry.Ref) {
				others = append(others, entry.Version+" ("+entry.Variant+")")
				continue
			}
			holders = append(holders, repository)
			r.Packages = append(r.Packages, packageStatus{identity: identity{entry.Ref, entry.Digest}, Repository: repository.Location(), Status: entry.Status})
		}
	}
	if len(holders) > 0 {
		return holders, nil
	}
	missing := problem.BadInput("package-not-found", "%s is not in %s", selection, strings.Join(searched, " or "))
	if len(others) == 0 {
		return nil, missing.WithHint("name its repository with --repo; fwpkg list shows what is in one")
	}
	const shown = 10
	slices.Reverse(others)
	return nil, missing.WithHint("the newest there are: %s", strings.Join(others[:min(shown, len(others))], ", "))
}

type packageStatus struct {
	identity
	Repository string        `json:"repository"`
	Status     deploy.Status `json:"status"`
	Previous   deploy.Status `json:"previous,omitempty"`
}

type statusResult struct {
	Packages []packageStatus `json:"packages"`
}

func (r statusResult) Render(out *cli.Printer) {
	for _, p := range r.Packages {
		if p.Previous == "" || p.Previous == p.Status {
			out.Linef("%s is %s in %s", p.Ref, p.Status, p.Repository)
		} else {
			out.Linef("%s is now %s in %s; it was %s", p.Ref, p.Status, p.Repository, p.Previous)
		}
	}
}
