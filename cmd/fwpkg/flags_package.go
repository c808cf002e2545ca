package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func repoFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "repo", Usage: "look for packages in this `LOCATION` too: a folder, URL or oci:// (or FWPKG_REPO)"}
}

func trustFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "trust", Usage: "accept only packages signed by this public `KEY` (or FWPKG_TRUST)"}
}

// sourceFlags overrule or complete a source.
func sourceFlags() []cli.Flag {
	return append([]cli.Flag{
		&cli.StringFlag{Name: "version", Usage: "stamp a source with this `VERSION`"},
		&cli.StringSliceFlag{Name: "input", Usage: "take a source's firmware from `[INDEX=]FILE`"},
		&cli.StringSliceFlag{Name: "set", Usage: "give ${var.NAME} a value, as `NAME=VALUE`", KeepSpace: true},
		&cli.BoolFlag{Name: "strict", Usage: "make a source's warnings errors"},
		&cli.BoolFlag{Name: "overwrite", Usage: "let fields replace data that the firmware already has"},
	}, bootFlags()...)
}

// packageFlags are for a command that takes a PACKAGE.
func packageFlags() []cli.Flag {
	variant := &cli.StringFlag{Name: "variant", Usage: "use this `VARIANT` of the package"}
	return slices.Concat([]cli.Flag{variant}, sourceFlags(), []cli.Flag{repoFlag(), trustFlag()})
}

// firmwareFlags are for a command that takes packages and bare firmware files.
func firmwareFlags() []cli.Flag {
	return append(packageFlags(), &cli.StringFlag{Name: "select", Usage: "take this `IMAGE` from a file that holds several"})
}

// newLoader reads arguments as the flags above say. A command may have any subset of them.
func newLoader(call *cli.Call) (*operand.Loader, error) {
	trust, err := repo.ReadTrust(listFlag(call, "trust", "FWPKG_TRUST")...)
	if err != nil {
		return nil, err
	}
	variables, err := call.Pairs("set")
	if err != nil {
		return nil, err
	}
	bootKey := readBootKey(call)
	return &operand.Loader{
		Stamp: deploy.StampOptions{
			Version: call.String("version"), Variant: call.String("variant"), Inputs: call.StringSlice("input"),
			Set: variables, Strict: call.Bool("strict"), Overwrite: call.Bool("overwrite"), BootSigner: bootKey.Signer,
		},
		BootKey: bootKey,
		Repos:   listFlag(call, "repo", "FWPKG_REPO"),
		Trust:   trust,
		Read:    hex.ReadOptions{Select: call.String("select")},
		Warn:    call.Warn,
		Note:    func(note string) { call.Note(note) },
	}, nil
}

// listFlag gives a repeatable flag's values, or else those of a variable, which
// separates them by commas or line breaks. Colons would not do: URLs have them.
func listFlag(call *cli.Call, name, variable string) []string {
	if call.IsSet(name) || call.Command.Flag(name) == nil {
		return call.StringSlice(name)
	}
	var values []string
	for value := range strings.FieldsFuncSeq(os.Getenv(variable), func(r rune) bool { return r == ',' || r == '\n' }) {
		// A whole key file may be pasted into FWPKG_TRUST.
		if value = strings.TrimSpace(value); value != "" && !strings.HasPrefix(value, "untrusted comment:") {
			values = append(values, value)
		}
	}
	return values
}

// loaderWithoutDefaultTrust heeds --trust but not FWPKG_TRUST, for a command
// whose package may well be unsigned.
func loaderWithoutDefaultTrust(call *cli.Call) (*operand.Loader, error) {
	loader, err := newLoader(call)
	if err == nil && !call.IsSet("trust") {
		loader.Trust = repo.Trust{}
	}
	return loader, err
}

// loadRelease loads the PACKAGE of a command that passes it on.
func loadRelease(ctx context.Context, call *cli.Call) (*operand.Operand, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	return loader.Release(ctx, call.Args().First())
}

// namedRepositories are those of --repo, or else an output folder.
func namedRepositories(call *cli.Call, outputFolder string) ([]repo.Repository, error) {
	locations := listFlag(call, "repo", "FWPKG_REPO")
	if len(locations) == 0 {
		if _, err := os.Stat(outputFolder); errors.Is(err, fs.ErrNotExist) {
			return nil, problem.BadInput("repository-not-found", "there is no repository at %s, and no other is named", outputFolder).
				WithHint("name one with --repo or FWPKG_REPO, or run fwpkg stamp first")
		}
		return []repo.Repository{repo.NewFolder(outputFolder)}, nil
	}
	chain, err := repo.NewChain(repo.ChainOptions{Locations: locations})
	if err != nil {
		return nil, err
	}
	call.Warn(chain.Warnings()...)
	return chain.Repositories(), nil
}

// loadToView loads packages and firmware files to look at.
func loadToView(ctx context.Context, call *cli.Call, arguments ...string) ([]*operand.Operand, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	return loader.View(ctx, arguments...)
}
