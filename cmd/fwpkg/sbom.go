package main

import (
	"context"
	"encoding/json"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/cmd/internal/sbom"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/printable"
)

func sbomCommand() *command {
	return &command{
		name: "sbom", group: groupRelease,
		summary:   "write a CycloneDX bill of materials",
		arguments: "[PACKAGE]", maxArguments: 1,
		description: `It lists the package and all it depends on, with versions, licences, hashes and
source baselines, as CycloneDX 1.6 JSON. The same package gives the same bytes.`,
		examples: []string{"fwpkg sbom thermostat.fwpkg -o thermostat.cdx.json"},
		flags: append([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to `FILE`, not to standard output"},
		}, packageFlags()...),
		run: runSBOM,
	}
}

func runSBOM(ctx context.Context, call *call) (result, error) {
	path := call.String("output")
	if isSameFile(path, call.Args().First()) {
		return nil, usageError("%s is the package itself", path).WithHint("write to another name, such as product.cdx.json")
	}
	toFile := path != "" && path != standardOutput
	if toFile {
		if err := checkReplaceable(path); err != nil {
			return nil, err
		}
	}
	loaded, err := call.release(ctx)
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
func (d sbomDocument) render(out *printer)          { out.text(string(d)) }

type sbomResult struct {
	Path       string `json:"path"`
	Components int    `json:"components"`
}

func (r sbomResult) render(out *printer) {
	out.linef("wrote %s: %s", r.Path, count(r.Components, "package"))
}
