package main

import (
	"context"
	"encoding/json"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/cmd/internal/sbom"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/printable"
)

func sbomCommand() *cli.Command {
	return &cli.Command{
		Name: "sbom", Group: groupRelease,
		Summary:   "write a CycloneDX bill of materials",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `It lists the package and all it depends on, with versions, licences, hashes and
source baselines, as CycloneDX 1.6 JSON. The same package gives the same bytes.`,
		Examples: []string{"fwpkg sbom thermostat.fwpkg -o thermostat.cdx.json"},
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to `FILE`, not to standard output"},
		}, packageFlags()...),
		Run: runSBOM,
	}
}

func runSBOM(ctx context.Context, call *cli.Call) (cli.Result, error) {
	path := call.String("output")
	if outfile.IsSameFile(path, call.Args().First()) {
		return nil, cli.UsageError("%s is the package itself", path).WithHint("write to another name, such as product.cdx.json")
	}
	toFile := path != "" && path != outfile.Stdout
	if toFile {
		if err := outfile.CheckReplaceable(path); err != nil {
			return nil, err
		}
	}
	loaded, err := loadRelease(ctx, call)
	if err != nil {
		return nil, err
	}
	encoded, err := sbom.Encode(loaded.Product)
	if err != nil {
		return nil, err
	}
	document := sbomDocument(printable.JSON(string(encoded)))
	if !toFile {
		return document, nil
	}
	if err := atomicfile.WriteBytes(path, 0o666, []byte(document)); err != nil {
		return nil, err
	}
	return sbomResult{path, len(loaded.Product.Packages())}, nil
}

// sbomDocument is JSON already, and is printed as it is with or without --json.
type sbomDocument string

func (d sbomDocument) MarshalJSON() ([]byte, error) { return json.RawMessage(d).MarshalJSON() }
func (d sbomDocument) Render(out *cli.Printer)      { out.Text(string(d)) }

type sbomResult struct {
	Path       string `json:"path"`
	Components int    `json:"components"`
}

func (r sbomResult) Render(out *cli.Printer) {
	out.Linef("wrote %s: %s", r.Path, cli.Count(r.Components, "package"))
}
