package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
)

func inspectCommand() *command {
	return &command{
		name: "inspect", group: groupBuild,
		summary:   "show the memory map and the fields of a package or a firmware file",
		arguments: "[PACKAGE|FILE]", maxArguments: 1,
		description: `Each region has a bar: █ is full, ▒ partly used and · free. Filled gaps count
as free. A deployment gets its dependency tree, and one combined map for each
memory of each chip.`,
		examples: []string{
			"fwpkg inspect --variant release",
			"fwpkg inspect build/app.elf",
			"fwpkg inspect product.fwpkg --json",
		},
		flags: firmwareFlags(),
		run:   runInspect,
	}
}

// view loads packages and firmware files to look at.
func (c *call) view(ctx context.Context, arguments ...string) ([]*operand.Operand, error) {
	loader, err := c.loader()
	if err != nil {
		return nil, err
	}
	return loader.View(ctx, arguments...)
}

func runInspect(ctx context.Context, call *call) (result, error) {
	operands, err := call.view(ctx, call.Args().Slice()...)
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

func (r inspectFileResult) render(out *printer) { out.text(r.Text()) }

type inspectProductResult struct{ *report.Product }

func (r inspectProductResult) render(out *printer) { out.text(r.Text()) }
