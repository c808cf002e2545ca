package main

import (
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/hex"
)

func repoFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "repo", Usage: "look for packages in this `LOCATION` too: a folder, URL or oci:// (or FWPKG_REPO)"}
}

func trustFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "trust", Usage: "accept only packages signed by this public `KEY` (or FWPKG_TRUST)"}
}

// sourceFlags overrule or complete a source.
func sourceFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "version", Usage: "stamp a source with this `VERSION`"},
		&cli.StringSliceFlag{Name: "input", Usage: "take a source's firmware from `[INDEX=]FILE`"},
		&cli.StringSliceFlag{Name: "set", Usage: "give ${var.NAME} a value, as `NAME=VALUE`", KeepSpace: true},
		&cli.BoolFlag{Name: "strict", Usage: "make a source's warnings errors"},
		&cli.BoolFlag{Name: "overwrite", Usage: "let fields replace data that the firmware already has"},
	}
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

// loader reads arguments as the flags above say. A command may have any subset of them.
func (c *call) loader() (*operand.Loader, error) {
	trust, err := repo.ReadTrust(c.listFlag("trust", "FWPKG_TRUST")...)
	if err != nil {
		return nil, err
	}
	variables, err := c.pairs("set")
	if err != nil {
		return nil, err
	}
	return &operand.Loader{
		Stamp: deploy.StampOptions{
			Version: c.String("version"), Variant: c.String("variant"), Inputs: c.StringSlice("input"),
			Set: variables, Strict: c.Bool("strict"), Overwrite: c.Bool("overwrite"),
		},
		Repos: c.listFlag("repo", "FWPKG_REPO"),
		Trust: trust,
		Read:  hex.ReadOptions{Select: c.String("select")},
		Warn:  c.warn,
		Note:  func(note string) { c.notef("%s", note) },
	}, nil
}

// listFlag gives a repeatable flag's values, or else those of a variable, which
// separates them by commas or line breaks. Colons would not do: URLs have them.
func (c *call) listFlag(name, variable string) []string {
	if c.IsSet(name) || findFlag(c.App.Flags, name) == nil {
		return c.StringSlice(name)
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

// pairs reads a repeatable flag of the form NAME=VALUE.
func (c *call) pairs(flag string) (map[string]string, error) {
	pairs := map[string]string{}
	for _, pair := range c.StringSlice(flag) {
		name, value, found := strings.Cut(pair, "=")
		if !found || name == "" {
			return nil, usageError("--%s %s is not NAME=VALUE", flag, pair).WithHint("put a name and = before the value")
		}
		if _, repeated := pairs[name]; repeated {
			return nil, usageError("--%s gives %s twice", flag, name).WithHint("keep the one that you mean")
		}
		pairs[name] = value
	}
	return pairs, nil
}

// isSameFile reports that an output would overwrite an input, however they are spelt.
func isSameFile(output, input string) bool {
	a, errA := os.Stat(output)
	b, errB := os.Stat(input)
	return errA == nil && errB == nil && os.SameFile(a, b)
}
