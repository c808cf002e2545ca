package main

import (
	"context"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/operand"
	"github.com/fwpkg/fwpkg/region"
)

// verifyChipFlags are the flags of verify that concern a device.
func verifyChipFlags() []cli.Flag {
	return slices.Concat(deviceFlags(), []cli.Flag{unitFlag(), targetFlag()})
}

// wantsChip ignores FWPKG_PORT on its own: a verify in a script must not start
// talking to hardware because of the environment.
func (c *call) wantsChip() bool {
	return slices.ContainsFunc(verifyChipFlags(), func(flag cli.Flag) bool { return c.IsSet(flag.Names()[0]) })
}

// verifiedChip is a chip that holds its firmware.
type verifiedChip struct {
	chipJSON
	Bytes uint64 `json:"bytes"`
}

func (v verifiedChip) render(out *printer) {
	out.linef("verified %s against %s", region.FormatSize(v.Bytes), v.chipJSON)
}

// verifyChips compares the operands with the chips, and returns those that match.
func (c *call) verifyChips(ctx context.Context, operands ...*operand.Operand) ([]verifiedChip, error) {
	access, err := c.access()
	if err != nil {
		return nil, err
	}
	prepared, values, err := c.prepareJob(ctx, operands, access)
	if err != nil {
		return nil, err
	}
	shown := c.newProgress(map[flash.Phase]string{flash.Reading: "verifying"})
	defer shown.stop()
	access.Progress = shown.event
	matches, err := prepared.Verify(ctx, access, values)
	var chips []verifiedChip
	for _, match := range matches {
		c.noteAll(match.Chip.Notes)
		chips = append(chips, verifiedChip{describeChip(match.Identity), match.Bytes})
	}
	return chips, err
}
