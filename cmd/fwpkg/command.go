package main

import (
	"context"
	"math"
	"slices"

	"github.com/urfave/cli/v2"
)

// command is one verb of the command line. Help, the man page and shell
// completion are all made from it.
type command struct {
	name    string
	aliases []string
	group   group
	// summary is one line, in lower case and without a full stop.
	summary string
	// arguments shows the operands, such as "[PACKAGE]".
	arguments                  string
	minArguments, maxArguments int
	// description is a paragraph or two, wrapped by hand at 80 columns.
	description string
	// examples are whole command lines that work.
	examples []string
	// flags name their value in backquotes: "write to `FILE`".
	flags []cli.Flag
	// required names the flags that must be given.
	required []string
	// run may return a result together with an error, as diff does.
	run func(ctx context.Context, call *call) (result, error)
}

// manyArguments is the maxArguments of a command that takes any number.
const manyArguments = math.MaxInt

// group is a heading in the list of commands. A command without one is hidden.
type group string

const (
	groupBuild   group = "Build"
	groupRelease group = "Release"
	groupDevices group = "Devices"
	groupFactory group = "Factory"
	groupSetup   group = "Set up"
)

// result is what a command found or did. Under --json it is marshalled, and
// must be an object with snake_case keys; otherwise it renders itself.
type result interface {
	render(out *printer)
}

// call is one run of a command: its flags and arguments, and where to speak.
type call struct {
	*cli.Context
	*console
}

func (c *command) answersTo(name string) bool {
	return c.name == name || slices.Contains(c.aliases, name)
}

// allFlags adds the flags that every command has.
func (c *command) allFlags() []cli.Flag { return slices.Concat(c.flags, commonFlags()) }

func commonFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "json", Usage: "print one JSON document, also on failure"},
		&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "print no progress and no notes"},
		&cli.BoolFlag{Name: "help", Aliases: []string{"h"}, Usage: "show this help"},
	}
}
