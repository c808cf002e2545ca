// Command fwpkg takes firmware from the compiler to the factory: it stamps,
// packages, composes and flashes. Run "fwpkg --help" for its commands.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
)

// releaseVersion is set by the Makefile, through the linker.
var releaseVersion string

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first Ctrl-C lets a command tidy up; a second one ends it at once.
	context.AfterFunc(ctx, stop)
	// A closed terminal may send its signal twice, and under nohup it must stay ignored.
	if !signal.Ignored(syscall.SIGHUP) {
		ctx, _ = signal.NotifyContext(ctx, syscall.SIGHUP)
	}
	os.Exit(program().Run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func program() cli.Program {
	return cli.Program{Commands: allCommands(), Release: releaseVersion, FlagValues: flagValues}
}
