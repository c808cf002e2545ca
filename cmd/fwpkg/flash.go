package main

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

func flashCommand() *command {
	return &command{
		name: "flash", group: groupDevices,
		summary:   "write packages or firmware files to a board, and verify them",
		arguments: "[PACKAGE|FILE…]", maxArguments: manyArguments,
		description: `Without an argument, ./fwpkg.json is stamped in memory and flashed. A raw binary
needs its address: app.bin@0x08004000.

Nothing is erased until every hash, chip and address has been checked. Only the
sectors with new data are erased, and preserved regions and serial numbers in
them are kept. Everything is read back before the program is started.`,
		examples: []string{
			"fwpkg flash --variant debug --port sim",
			"fwpkg flash product.fwpkg --trust release.pub --unit serial=SN000042",
			"fwpkg flash build/app.hex --board bluepill --port /dev/ttyUSB0",
			"fwpkg flash app.bin@0x08000000 --board stm32f407xg --port usb",
		},
		flags: slices.Concat(deviceFlags(), []cli.Flag{
			unitFlag(), targetFlag(),
			&cli.StringSliceFlag{Name: "only", Usage: "flash just the package with this `ID` out of a deployment"},
			&cli.StringFlag{Name: "memory", Usage: "write only this `MEMORY`, and put bare files there: flash or eeprom"},
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "print the plan and change nothing"},
			&cli.BoolFlag{Name: "keep-unwritten", Usage: "keep every byte of an erased sector that the firmware leaves out"},
			&cli.BoolFlag{Name: "only-unit-fields", Usage: "change only the per-unit fields of a board that has the firmware"},
			&cli.BoolFlag{Name: "rewrite", Usage: "write every sector without looking whether it has changed"},
			&cli.BoolFlag{Name: "no-verify", Usage: "do not read back"},
			&cli.BoolFlag{Name: "no-start", Usage: "stay in the bootloader afterwards"},
			&cli.BoolFlag{Name: "unlock", Usage: "remove read protection, which erases the whole chip"},
			&cli.StringSliceFlag{Name: "allow", Usage: "let the firmware write this `AREA`, such as option-bytes or otp"},
			&cli.StringFlag{Name: "backup", Usage: "restore or discard a backup that may be another chip's, as `restore|discard`"},
		}, firmwareFlags()),
		run: runFlash,
	}
}

func unitFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "unit", Usage: "give ${unit.NAME} a value, as `NAME=VALUE`", KeepSpace: true}
}

func targetFlag() cli.Flag {
	return &cli.StringFlag{Name: "target", Usage: "work on this one `CHIP` of a product that has several"}
}

func runFlash(ctx context.Context, call *call) (result, error) {
	started := time.Now()
	run, err := flashRun(call)
	if err != nil {
		return nil, err
	}
	loader, err := call.loader()
	if err != nil {
		return nil, err
	}
	operands, err := loader.Use(ctx, call.Args().Slice()...)
	if err != nil {
		return nil, err
	}
	prepared, values, err := call.prepareJob(ctx, operands, run.Access)
	if err != nil {
		return nil, err
	}
	if run.OnlyUnitFields && len(values) == 0 {
		return nil, usageError("--only-unit-fields has nothing to write").WithHint("give the values with --unit NAME=VALUE")
	}
	if run.DryRun && !run.Wait {
		simulateAbsentChips(ctx, call, prepared, run.Ports)
	}
	run.Values = func(context.Context, *job.Unit) (map[string]string, error) { return values, nil }
	run.Planned = func(outcome job.Outcome) {
		call.noteAll(outcome.Chip.Notes)
		call.warn(outcome.Plan.Warnings...)
	}
	shown := call.newProgress(flashingPhases)
	run.Progress = shown.event
	report, err := prepared.Flash(ctx, run)
	shown.stop()
	for _, outcome := range report {
		call.warn(outcome.Result.Warnings...)
	}
	// A chip that was never reached is listed too, as untouched.
	for _, target := range prepared.Targets[len(report):] {
		report = append(report, job.Outcome{Identity: run.Unreached(target.Name), Result: flash.Result{State: flash.Untouched}})
	}
	outcome := newFlashResult(operands, report, run.DryRun, err == nil, time.Since(started))
	outcome.Only = call.StringSlice("only")
	return outcome, untouchedIfInterrupted(err, report)
}

func flashRun(call *call) (job.Run, error) {
	access, err := call.access()
	if err != nil {
		return job.Run{}, err
	}
	allowed, err := call.allowed()
	return job.Run{
		Access: access, DryRun: call.Bool("dry-run"), OnlyUnitFields: call.Bool("only-unit-fields"),
		Request: flash.Request{
			KeepUnwritten: call.Bool("keep-unwritten"), Rewrite: call.Bool("rewrite"), NoVerify: call.Bool("no-verify"),
			NoStart: call.Bool("no-start"), Unlock: call.Bool("unlock"), Allow: allowed,
		},
	}, err
}

// prepareJob does all that can be done without a chip, and reads --unit.
func (c *call) prepareJob(ctx context.Context, operands []*operand.Operand, access job.Access) (*job.Job, map[string]string, error) {
	options := job.Options{Only: c.StringSlice("only"), Target: c.String("target"), GuessBoard: c.guessBoard(ctx, access)}
	var err error
	if options.Boards, err = job.ParsePerTarget("--board", c.StringSlice("board")); err != nil {
		return nil, nil, err
	}
	if options.Memory, err = c.memory(); err != nil {
		return nil, nil, err
	}
	prepared, err := job.Prepare(operands, options)
	if err != nil {
		return nil, nil, err
	}
	c.warn(prepared.Warnings...)
	c.noteAll(prepared.Notes)
	values, err := c.pairs("unit")
	if err != nil {
		return nil, nil, err
	}
	known := prepared.UnitNames()
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			return nil, nil, usageError("no field uses ${unit.%s}", name).
				WithHint("%s", cmp.Or(suggest.Hint(name, known), "this firmware has no per-unit fields; leave out --unit"))
		}
	}
	return prepared, values, prepared.CheckUnit(values)
}

// simulateAbsentChips lets a dry run work with nothing plugged in.
func simulateAbsentChips(ctx context.Context, call *call, prepared *job.Job, ports job.PerTarget) {
	for _, target := range prepared.Targets {
		if ports.For(target.Name) != "" {
			continue
		}
		if _, err := connect.Choose(ctx, target.Board); problem.Is(err, "no-port") {
			call.notef("no %s is plugged in, so the plan is for a simulated one", target.Board.Name)
			ports[target.Name] = "sim"
		}
	}
}

// untouchedIfInterrupted words a Ctrl-C that came before anything was changed.
// A later one is worded by the session, which knows how far it got.
func untouchedIfInterrupted(err error, report job.Report) error {
	touched := slices.ContainsFunc(report, func(o job.Outcome) bool { return o.Result.State != flash.Untouched })
	if touched || !problem.Is(err, "interrupted") {
		return err
	}
	return problem.Interrupted("interrupted before anything was erased; the chip is untouched")
}
