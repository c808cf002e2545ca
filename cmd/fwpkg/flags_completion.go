package main

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// flagValues offers values for a flag. It never asks a server or opens a port.
func flagValues(ctx context.Context, flag string) []string {
	switch flag {
	case "board":
		return boards.Names()
	case "port":
		return portNames(ctx)
	case "variant":
		return variantNames(ctx)
	case "memory":
		return cli.Words(region.Flash, region.EEPROM)
	case "backup":
		return cli.Words(flash.RestoreBackup, flash.DiscardBackup)
	case "allow":
		return []string{flash.OptionBytes, flash.OTP}
	case "format":
		return cli.Words(hex.IntelHex, hex.SRecord, hex.TIText, hex.Binary, hex.DFU, hex.DfuSe, hex.UF2)
	case "status":
		return cli.Words(deploy.Development, deploy.Testing, deploy.Stable, deploy.Deprecated)
	}
	return nil
}

func portNames(ctx context.Context) []string {
	names := connect.Schemes()
	ports, _ := connect.List(ctx) // offer what could be listed
	for _, port := range ports {
		names = append(names, port.Name)
	}
	return names
}

// variantNames are those of the project in the current folder: what its source
// has firmware for, and what has been stamped.
func variantNames(ctx context.Context) []string {
	var names []string
	if source, err := deploy.ReadSource(deploy.SourceName); err == nil {
		names = source.Variants()
	}
	stamped, _ := repo.NewFolder(operand.OutputFolder).List(ctx)
	for _, entry := range stamped {
		names = append(names, entry.Variant)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
