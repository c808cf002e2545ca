package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name: "diff", Group: groupBuild,
		Summary:   "show how two packages or firmware files differ, by region and field",
		Arguments: "A B", MinArguments: 2, MaxArguments: 2,
		Description: `The exit status is 1 if they differ. Two packages are identical if their
digests are. For a firmware file only the data counts, not its format, and
beside a package it is read by that package's regions and fields.`,
		Examples: []string{
			"fwpkg diff blinky@1.4.0 blinky@1.5.0 --variant release",
			"fwpkg diff old.hex build/app.elf",
			"fwpkg diff product.fwpkg settings.eep --memory eeprom",
		},
		Flags: append(firmwareFlags(),
			&cli.StringFlag{Name: "target", Usage: "compare only the data of the chip with this `NAME`"},
			&cli.StringFlag{Name: "memory", Usage: "compare only the data of this `MEMORY`: flash or eeprom"},
		),
		Run: runDiff,
	}
}

func runDiff(ctx context.Context, call *cli.Call) (cli.Result, error) {
	memory, err := chosenMemory(call)
	if err != nil {
		return nil, err
	}
	operands, err := loadToView(ctx, call, call.Args().Slice()...)
	if err != nil {
		return nil, err
	}
	subject := func(i int) report.Subject {
		return report.Subject{Argument: operand.WithoutSecrets(call.Args().Get(i)), File: operands[i].File, Product: operands[i].Product}
	}
	diff, err := report.Compare(subject(0), subject(1), report.Place{Target: call.String("target"), Memory: memory})
	switch {
	case err != nil:
		return nil, err
	case !diff.Identical:
		return diffResult{diff}, problem.Refused("different", "%s and %s differ", diff.A, diff.B).
			WithHint("the report on standard output says where")
	}
	return diffResult{diff}, nil
}

type diffResult struct{ *report.Diff }

func (r diffResult) Render(out *cli.Printer) { out.Text(r.Text()) }
