package main

import (
	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/region"
)

// identity names a package in a result.
type identity struct {
	deploy.Ref
	Digest deploy.Digest `json:"digest"`
}

func identityOf(pkg *deploy.Package) (identity, error) {
	digest, err := pkg.Digest()
	return identity{pkg.Ref(), digest}, err
}

// chipJSON is how every command describes the chip that it talked to.
type chipJSON struct {
	Target     string          `json:"target"`
	Port       string          `json:"port"`
	Simulated  bool            `json:"simulated"`
	Chip       string          `json:"chip"`
	ChipID     uint64          `json:"chip_id,omitempty"`
	UniqueID   string          `json:"unique_id,omitempty"`
	Protocol   boards.Protocol `json:"protocol"`
	Bootloader string          `json:"bootloader,omitempty"`
}

func describeChip(found job.Identity) chipJSON {
	return chipJSON{
		Target: found.Target, Port: found.Port, Simulated: found.Simulated, Chip: found.Chip.Name, ChipID: found.Chip.ID,
		UniqueID: found.Chip.UniqueID, Protocol: found.Chip.Protocol, Bootloader: found.Chip.Bootloader,
	}
}

// String gives "stm32f103xb on /dev/ttyUSB0", and never hides a simulation.
func (c chipJSON) String() string {
	text := c.Chip + " on " + c.Port
	if c.Simulated {
		text = "simulated " + text
	}
	if c.Target != deploy.MainTarget {
		text += " (target " + c.Target + ")"
	}
	return text
}

// spans gives ranges as every command's JSON has them.
func spans(ranges []region.Range) []report.Span {
	listed := make([]report.Span, len(ranges))
	for i, r := range ranges {
		listed[i] = report.Span{Start: r.Start, Length: r.Len()}
	}
	return listed
}
