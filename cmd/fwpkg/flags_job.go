package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
)

func unitFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "unit", Usage: "give ${unit.NAME} a value, as `NAME=VALUE`", KeepSpace: true}
}

func targetFlag() cli.Flag {
	return &cli.StringFlag{Name: "target", Usage: "work on this one `CHIP` of a product that has several"}
}

// prepareJob does all that can be done without a chip, and reads --unit.
func prepareJob(ctx context.Context, call *cli.Call, operands []*operand.Operand, access job.Access) (*job.Job, map[string]string, error) {
	options := job.Options{Only: call.StringSlice("only"), Target: call.String("target"), GuessBoard: guessBoard(ctx, call, access)}
	var err error
	if options.Boards, err = job.ParsePerTarget("--board", call.StringSlice("board")); err != nil {
		return nil, nil, err
	}
	if options.Memory, err = chosenMemory(call); err != nil {
		return nil, nil, err
	}
	prepared, err := job.Prepare(operands, options)
	if err != nil {
		return nil, nil, err
	}
	call.Warn(prepared.Warnings...)
	call.Note(prepared.Notes...)
	values, err := call.Pairs("unit")
	if err != nil {
		return nil, nil, err
	}
	if err := prepared.CheckUnitNames(values); err != nil {
		return nil, nil, err
	}
	return prepared, values, prepared.CheckUnit(values)
}
