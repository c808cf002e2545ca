package main

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

// verifyChipFlags are the flags of verify that concern a device.
func verifyChipFlags() []cli.Flag {
	return slices.Concat(deviceFlags(), []cli.Flag{unitFlag(), targetFlag()})
}

// wantsChip ignores FWPKG_PORT on its own: a verify in a script must not start
// talking to hardware because of the environment.
func wantsChip(call *cli.Call) bool {
	return slices.ContainsFunc(verifyChipFlags(), func(flag cli.Flag) bool { return call.IsSet(flag.Names()[0]) })
}

// verifiedChip says whether a chip holds its firmware.
type verifiedChip struct {
	chipJSON
	Verified bool   `json:"verified"`
	Bytes    uint64 `json:"bytes"`
}

// chipVerifyResult is verified only if the package and every chip are.
type chipVerifyResult struct {
	verifyResult
	Targets []verifiedChip `json:"targets"`
}

func (v chipVerifyResult) Render(out *cli.Printer) {
	if !v.Verified {
		return // no line may say "verified" above an error
	}
	if len(v.Packages) > 0 {
		v.verifyResult.Render(out)
	}
	for _, chip := range v.Targets {
		out.Linef("verified %s against %s", region.FormatSize(chip.Bytes), chip.chipJSON)
	}
}

func verifyAgainstChips(ctx context.Context, call *cli.Call, loader *operand.Loader) (cli.Result, error) {
	loader.Read.AllowUnplaced = true
	operands, err := loader.Use(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	var outcome chipVerifyResult
	if outcome.verifyResult, err = verifyOperand(call, operands[0], loader.BootKey); err != nil {
		return nil, err
	}
	outcome.Targets, err = compareChips(ctx, call, operands)
	outcome.Verified = err == nil
	return outcome, err
}

func compareChips(ctx context.Context, call *cli.Call, operands []*operand.Operand) ([]verifiedChip, error) {
	access, err := readAccess(call)
	if err != nil {
		return nil, err
	}
	prepared, values, err := prepareJob(ctx, call, operands, access)
	if err != nil {
		return nil, err
	}
	shown := call.NewProgress()
	defer shown.Stop()
	access.Progress = showPhases(shown, map[flash.Phase]string{flash.Reading: "verifying"})
	comparisons, err := prepared.Verify(ctx, access, values)
	chips := []verifiedChip{}
	for _, compared := range comparisons {
		call.Note(compared.Chip.Notes...)
		chips = append(chips, verifiedChip{describeChip(compared.Identity), compared.Verified, compared.Bytes})
	}
	return chips, err
}
