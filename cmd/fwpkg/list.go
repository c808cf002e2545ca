package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/region"
)

func listCommand() *cli.Command {
	return &cli.Command{
		Name: "list", Group: groupRelease,
		Summary:   "show the packages in repositories",
		Arguments: "[WORD]", MaxArguments: 1,
		Description: `WORD is looked for in ids, versions, variants, descriptions and keywords,
whatever its letter case. Without --repo, the folder dist is listed. No firmware
is downloaded.`,
		Examples: []string{"fwpkg list", "fwpkg list heating --repo https://firmware.example.com"},
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "repo", Usage: "list this `LOCATION`: a folder, URL or oci:// (or FWPKG_REPO)"},
			&cli.StringFlag{Name: "variant", Usage: "show only this `VARIANT`"},
		},
		Run: runList,
	}
}

func runList(ctx context.Context, call *cli.Call) (cli.Result, error) {
	repositories, err := namedRepositories(call, operand.OutputFolder)
	if err != nil {
		return nil, err
	}
	word, variant := strings.ToLower(call.Args().First()), call.String("variant")
	listing := listResult{Packages: []listedPackage{}}
	for _, repository := range repositories {
		entries, failure := repository.List(ctx)
		err = errors.Join(err, failure)
		for _, entry := range entries {
			text := strings.Join(append([]string{entry.String(), entry.Description}, entry.Keywords...), "\n")
			if strings.Contains(strings.ToLower(text), word) && (variant == "" || variant == entry.Variant) {
				listing.Packages = append(listing.Packages, listedPackage{entry, repository.Location()})
			}
		}
	}
	if len(listing.Packages) == 0 {
		if err != nil {
			return nil, err
		}
		call.Notef("no packages found")
	}
	return listing, err
}

type listedPackage struct {
	repo.Entry
	Repository string `json:"repository"`
}

type listResult struct {
	Packages []listedPackage `json:"packages"`
}

func (r listResult) Render(out *cli.Printer) {
	if len(r.Packages) == 0 {
		return
	}
	several := slices.ContainsFunc(r.Packages, func(p listedPackage) bool { return p.Repository != r.Packages[0].Repository })
	var rows [][]string
	add := func(repository, description string, cells ...string) {
		if several {
			cells = append(cells, repository)
		}
		rows = append(rows, append(cells, description))
	}
	add("REPOSITORY", "DESCRIPTION", "ID", "VERSION", "VARIANT", "STATUS", "SIZE", "DIGEST")
	for _, p := range r.Packages {
		firstLine, _, _ := strings.Cut(p.Description, "\n")
		add(p.Repository, firstLine, p.ID, p.Version, p.Variant, string(p.Status), region.FormatSize(uint64(p.Size)), p.Digest.Short())
	}
	out.Table("", rows)
}
