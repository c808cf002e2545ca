// Package outfile writes the file that a user names as a command's output. The
// file appears whole or not at all, and never replaces what cannot be made again.
package outfile

import (
	"context"
	"io"

	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Stdout is the file name that stands for standard output.
const Stdout = "-"

// Write makes a file that appears whole or not at all, or writes to standard output.
func Write(ctx context.Context, path string, stdout io.Writer, write func(io.Writer) error) error {
	if path == Stdout {
		return write(interruptible{ctx, stdout})
	}
	if err := CheckReplaceable(path); err != nil {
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
