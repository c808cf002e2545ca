package main

import (
	"context"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func flashCommand() *cli.Command {
	return &cli.Command{
		Name: "flash", Group: groupDevices,
		Summary:   "write packages or firmware files to a board, and verify them",
		Arguments: "[PACKAGE|FILE…]", MaxArguments: cli.ManyArguments,
		Description: `Without an argument, ./fwpkg.json is stamped in memory and flashed. A raw binary
takes its address as in app.bin@0x08004000. It needs none for an AVR or plain DFU,
or if its vector table proves that it belongs at the start of flash. The build
folder of an ESP-IDF project stands for all its parts.

Nothing is erased until every hash, chip and address has been checked. Only the
sectors with new data are erased, and preserved regions and serial numbers in
them are kept. Everything is read back before the program is started.`,
		Examples: []string{
			"fwpkg flash --variant debug --port sim",
			"fwpkg flash product.fwpkg --trust release.pub --unit serial=SN000042",
			"fwpkg flash build/app.hex --board bluepill --port /dev/ttyUSB0",
			"fwpkg flash app.bin@0x08000000 --board stm32f407xg --port usb",
		},
		Flags: slices.Concat(deviceFlags(), []cli.Flag{
			unitFlag(), targetFlag(),
			&cli.StringSliceFlag{Name: "only", Usage: "flash just the package with this `ID` out of a deployment"},
			&cli.StringFlag{Name: "memory", Usage: "write only this `MEMORY`, and put bare files there: flash or eeprom"},
			&cli.BoolFlag{Name: "dry-run", Aliases: []string{"n"}, Usage: "print the plan and change nothing"},
			&cli.BoolFlag{Name: "keep-unwritten", Usage: "keep every byte of an erased sector that the firmware leaves out"},
			&cli.BoolFlag{Name: "only-unit-fields", Usage: "change only the per-unit fields of a board that has the firmware"},
			&cli.BoolFlag{Name: "rewrite", Usage: "write every sector without looking whether it has changed"},
			&cli.BoolFlag{Name: "no-verify", Usage: "do not read back"},
			&cli.BoolFlag{Name: "no-start", Usage: "stay in the bootloader afterwards"},
			lockFlag(),
			&cli.BoolFlag{Name: "unlock", Usage: "remove read protection, which erases the whole chip"},
			&cli.StringSliceFlag{Name: "allow", Usage: "let the firmware write this `AREA`, such as option-bytes or otp"},
			&cli.StringFlag{Name: "backup", Usage: "restore or discard a backup that may be another chip's, as `restore|discard`"},
		}, firmwareFlags()),
		Run: runFlash,
	}
}

func runFlash(ctx context.Context, call *cli.Call) (cli.Result, error) {
	started := time.Now()
	run, err := flashRun(call)
	if err != nil {
		return nil, err
	}
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	loader.Read.AllowUnplaced = true
	operands, err := loader.Use(ctx, call.Args().Slice()...)
	if err != nil {
		return nil, err
	}
	prepared, values, err := prepareJob(ctx, call, operands, run.Access)
	if err != nil {
		return nil, err
	}
	if run.OnlyUnitFields && len(values) == 0 {
		return nil, cli.UsageError("--only-unit-fields has nothing to write").WithHint("give the values with --unit NAME=VALUE")
	}
	if !run.Request.NoStart && slices.ContainsFunc(operands, func(o *operand.Operand) bool { return o.Build != nil && o.Build.NoReset }) {
		run.Request.NoStart = true
		call.Note("the build asks not to be started after flashing; press reset when you are ready")
	}
	if run.DryRun && !run.Wait {
		simulateAbsentChips(ctx, call, prepared, run.Ports)
	}
	if run.Lock {
		if err := prepared.CheckLock(run.Access); err != nil {
			return nil, err
		}
	}
	run.Values = func(context.Context, *job.Unit) (map[string]string, error) { return values, nil }
	run.Planned = func(outcome job.Outcome) {
		call.Note(outcome.Chip.Notes...)
		call.Warn(outcome.Plan.Warnings...)
	}
	shown := call.NewProgress()
	run.Progress = showPhases(shown, flashingPhases)
	report, err := prepared.Flash(ctx, run)
	shown.Stop()
	for _, outcome := range report {
		call.Warn(outcome.Result.Warnings...)
	}
	// A chip that was never reached is listed too, as untouched.
	for _, target := range prepared.Targets[len(report):] {
		report = append(report, job.Outcome{Identity: run.Unreached(target.Name), Result: flash.Result{State: flash.Untouched}})
	}
	outcome := newFlashResult(operands, report, run.DryRun, err == nil, time.Since(started))
	outcome.Only, outcome.locks = call.StringSlice("only"), run.Lock
	return outcome, untouchedIfInterrupted(err, report)
}

var flashingPhases = map[flash.Phase]string{
	flash.Unlocking: "unlocking", flash.Comparing: "comparing", flash.Erasing: "erasing",
	flash.Writing: "writing", flash.Verifying: "verifying", flash.Locking: "locking",
}

func lockFlag() cli.Flag {
	return &cli.BoolFlag{Name: "lock", Usage: "turn on an STM32's read protection level 1 as the last step"}
}

func flashRun(call *cli.Call) (job.Run, error) {
	if call.Bool("lock") && call.Bool("no-verify") {
		return job.Run{}, cli.UsageError("a locked chip can never be verified later, so --lock does not go with --no-verify").WithHint("leave out --no-verify")
	}
	access, err := readAccess(call)
	if err != nil {
		return job.Run{}, err
	}
	allowed, err := allowedAreas(call)
	return job.Run{
		Access: access, DryRun: call.Bool("dry-run"), OnlyUnitFields: call.Bool("only-unit-fields"), Lock: call.Bool("lock"),
		Request: flash.Request{
			KeepUnwritten: call.Bool("keep-unwritten"), Rewrite: call.Bool("rewrite"), NoVerify: call.Bool("no-verify"),
			NoStart: call.Bool("no-start"), Unlock: call.Bool("unlock"), Allow: allowed,
		},
	}, err
}

// simulateAbsentChips lets a dry run work with nothing plugged in.
func simulateAbsentChips(ctx context.Context, call *cli.Call, prepared *job.Job, ports job.PerTarget) {
	for _, target := range prepared.Targets {
		if ports.For(target.Name) != "" {
			continue
		}
		if _, err := connect.Choose(ctx, target.Board); problem.Is(err, "no-port") {
			call.Notef("no %s is plugged in, so the plan is for a simulated one", target.Board.Name)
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
