package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
)

func inspectCommand() *cli.Command {
	return &cli.Command{
		Name: "inspect", Group: groupBuild,
		Summary:   "show the memory map and the fields of a package or a firmware file",
		Arguments: "[PACKAGE|FILE]", MaxArguments: 1,
		Description: `Each region has a bar: █ is full, ▒ partly used and · free. Filled gaps count
as free. A deployment gets its dependency tree, and one combined map for each
memory of each chip. A boot image, such as MCUboot's, is decoded.`,
		Examples: []string{
			"fwpkg inspect --variant release",
			"fwpkg inspect build/app.elf",
			"fwpkg inspect product.fwpkg --json",
		},
		Flags: firmwareFlags(),
		Run:   runInspect,
	}
}

func runInspect(ctx context.Context, call *cli.Call) (cli.Result, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	loader.OnlyLooking = true
	operands, err := loader.View(ctx, call.Args().Slice()...)
	if err != nil {
		return nil, err
	}
	loaded := operands[0]
	if loaded.File != nil {
		return inspectFileResult{report.InspectFile(loaded.Name, loaded.File)}, nil
	}
	product, err := report.InspectProduct(loaded.Product, loaded.SignedBy)
	if err != nil {
		return nil, err
	}
	return inspectProductResult{product}, nil
}

type inspectFileResult struct{ *report.File }

func (r inspectFileResult) Render(out *cli.Printer) { out.Text(r.Text()) }

type inspectProductResult struct{ *report.Product }

func (r inspectProductResult) Render(out *cli.Printer) { out.Text(r.Text()) }
