package main

import (
	"context"
	"io"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// standardOutput is the file name that stands for it.
const standardOutput = "-"

// outputFormat is --format, or else what the name of the firmware file says.
func (c *call) outputFormat(path string) (hex.Format, error) {
	switch {
	case path == "":
		return "", usageError("--output is empty").WithHint("name the file to write")
	case path == standardOutput && (!c.IsSet("format") || c.json):
		return "", usageError("writing to standard output needs --format, and does not go with --json").WithHint("for example: -o - --format ihex")
	}
	format, err := hex.FormatFor(path)
	if c.IsSet("format") {
		format, err = hex.ParseFormat(c.String("format"))
	}
	if err == nil && path == standardOutput && !format.IsText() && term.IsTerminal(int(c.stdout.Fd())) {
		return "", usageError("%s is not for a terminal", format.Title()).WithHint("name a file, or redirect the output")
	}
	return format, err
}

// outputMemory is --memory, or else the EEPROM for a .eep file.
func (c *call) outputMemory(path string) (region.Memory, error) {
	if !c.IsSet("memory") && strings.EqualFold(filepath.Ext(path), ".eep") {
		return region.EEPROM, nil
	}
	return c.memory()
}

// writeOutput makes a file that appears whole or not at all, or writes to standard output.
func (c *call) writeOutput(ctx context.Context, path string, write func(io.Writer) error) error {
	if path == standardOutput {
		return write(interruptible{ctx, c.stdout})
	}
	if err := checkReplaceable(path); err != nil {
		return err
	}
	return atomicfile.Write(path, 0o666, func(to io.Writer) error { return write(interruptible{ctx, to}) })
}

// interruptible lets Ctrl-C end a long write, so that the staged file is removed.
type interruptible struct {
	ctx context.Context
	to  io.Writer
}

func (w interruptible) Write(data []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, problem.From(err)
	}
	return w.to.Write(data)
}
