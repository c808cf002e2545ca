package main

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/cmd/internal/sbom"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/printable"
)

func sbomCommand() *cli.Command {
	return &cli.Command{
		Name: "sbom", Group: groupRelease,
		Summary:   "write a CycloneDX bill of materials",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `It lists the package and all it depends on, with versions, licences, hashes and
source baselines, as CycloneDX 1.6 JSON. The same package gives the same bytes.

The NTIA's minimum elements include a supplier and a timestamp. A package's
supplier is its first author, unless --supplier names another.`,
		Examples: []string{"fwpkg sbom thermostat.fwpkg -o thermostat.cdx.json", "fwpkg sbom thermostat.fwpkg --supplier 'Example Ltd' --timestamp"},
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to `FILE`, not to standard output"},
			&cli.StringSliceFlag{Name: "supplier", Usage: "name who supplies every package, or one, as `[ID=]NAME`"},
			&cli.BoolFlag{Name: "timestamp", Usage: "record the present time, or that of SOURCE_DATE_EPOCH"},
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
	options, err := sbomOptions(call, loaded.Product)
	if err != nil {
		return nil, err
	}
	encoded, err := sbom.Encode(loaded.Product, options)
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

func sbomOptions(call *cli.Call, product *deploy.Product) (options sbom.Options, err error) {
	if options.Suppliers, err = sbom.ParseSuppliers(call.StringSlice("supplier"), product); err != nil {
		return options, err
	}
	if call.Bool("timestamp") {
		if options.Timestamp, err = sbom.Now(); err != nil {
			return options, err
		}
	}
	unknown, err := options.Suppliers.Unknown(product)
	if len(unknown) > 0 {
		call.Warn("the bill names no supplier for " + strings.Join(unknown, ", ") + "; give --supplier NAME, or authors in the source")
	}
	return options, err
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
