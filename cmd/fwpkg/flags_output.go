package main

import (
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// outputFormat is --format, or else what the name of the firmware file says.
func outputFormat(call *cli.Call, path string) (hex.Format, error) {
	switch {
	case path == "":
		return "", cli.UsageError("--output is empty").WithHint("name the file to write")
	case path == outfile.Stdout && (!call.IsSet("format") || call.WantsJSON()):
		return "", cli.UsageError("writing to standard output needs --format, and does not go with --json").WithHint("for example: -o - --format ihex")
	}
	format, err := hex.FormatFor(path)
	if call.IsSet("format") {
		format, err = hex.ParseFormat(call.String("format"))
	}
	if err == nil && path == outfile.Stdout && !format.IsText() && term.IsTerminal(int(call.Stdout().Fd())) {
		return "", cli.UsageError("%s is not for a terminal", format.Title()).WithHint("name a file, or redirect the output")
	}
	return format, err
}

// outputMemory is --memory, or else the EEPROM for a .eep file.
func outputMemory(call *cli.Call, path string) (region.Memory, error) {
	if !call.IsSet("memory") && strings.EqualFold(filepath.Ext(path), ".eep") {
		return region.EEPROM, nil
	}
	return chosenMemory(call)
}

func rangesFlag(call *cli.Call, name string) (region.Set, error) {
	var ranges []region.Range
	for _, text := range call.StringSlice(name) {
		r, err := region.ParseRange(text)
		if err != nil {
			return nil, problem.Within("--"+name, err)
		}
		ranges = append(ranges, r)
	}
	return region.NewSet(ranges...), nil
}
