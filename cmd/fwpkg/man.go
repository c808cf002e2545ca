package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
)

// manCommand has no group, so it is not listed: it serves packagers.
func manCommand() *cli.Command {
	return &cli.Command{
		Name:        "man",
		Summary:     "print the man page",
		Description: "The page is in roff, and is made from the same text as --help.",
		Examples:    []string{"fwpkg man > fwpkg.1"},
		Run: func(context.Context, *cli.Call) (cli.Result, error) {
			return program().ManPage(), nil
		},
	}
}
