package main

import (
	"context"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/base/problem"
	"github.com/fwpkg/fwpkg/internal/operand"
)

func statusCommand() *command {
	return &command{
		name: "status", group: groupRelease,
		summary:   "show or set how far a package is to be relied on",
		arguments: "PACKAGE [STATUS]", minArguments: 1, maxArguments: 2,
		description: `STATUS is development, testing, stable or deprecated. It lies outside the digest
and the signature. Ranges pass over a deprecated version, and using one warns.

ID@VERSION means all its variants, unless --variant picks one. Setting needs an
exact version. Without --repo, the status is that in the folder dist.`,
		examples: []string{
			"fwpkg status application@2.0.1 deprecated --repo /srv/firmware",
			"fwpkg status application --repo https://firmware.example.com",
		},
		flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "repo", Usage: "use this `LOCATION`: a folder, URL or oci:// (or FWPKG_REPO)"},
			&cli.StringFlag{Name: "variant", Usage: "only this `VARIANT` of the package"},
		},
		run: runStatus,
	}
}

func runStatus(ctx context.Context, call *call) (_ result, err error) {
	var status deploy.Status
	if call.NArg() == 2 {
		if status, err = repo.ParseStatus(call.Args().Get(1)); err != nil {
			return nil, err
		}
	}
	loader, err := call.loader()
	if err != nil {
		return nil, err
	}
	selection, err := loader.Select(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	if status != "" && !selection.IsOneVersion() {
		return nil, usageError("%s is not one version", call.Args().First()).
			WithHint("name the version to change, as in %s@1.2.3", selection.ID)
	}
	repositories, err := call.namedRepositories()
	if err != nil {
		return nil, err
	}
	if len(loader.Repos) == 0 {
		repositories = []repo.Repository{repo.NewFolder(selection.Home)}
	}
	var outcome statusResult
	holders, err := outcome.gather(ctx, repositories, selection)
	if err != nil {
		return nil, err
	}
	for i, holder := range holders {
		if one := &outcome.Packages[i]; status != "" {
			if err := holder.SetStatus(ctx, one.Ref, status); err != nil {
				return statusResult{outcome.Packages[:i]}, err
			}
			one.Previous, one.Status = one.Status, status
		}
	}
	return outcome, nil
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

func (r statusResult) render(out *printer) {
	for _, p := range r.Packages {
		if p.Previous == "" || p.Previous == p.Status {
			out.linef("%s is %s in %s", p.Ref, p.Status, p.Repository)
		} else {
			out.linef("%s is now %s in %s; it was %s", p.Ref, p.Status, p.Repository, p.Previous)
		}
	}
}
