package main

import (
	"context"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// run carries out one command line and returns its exit status.
func run(ctx context.Context, words []string, out *console) int {
	// Known before parsing, so that a usage error is JSON too.
	out.json = hasSwitch(words, "json")
	out.quiet = hasSwitch(words, "quiet", "q")
	outcome, err := dispatch(ctx, words, out)
	return out.finish(outcome, err)
}

func dispatch(ctx context.Context, words []string, out *console) (result, error) {
	commands := allCommands()
	name, rest, err := splitCommand(words)
	switch {
	case err != nil:
		return nil, err
	case name == "version":
		return currentVersion(), nil
	case name == "help":
		return helpFor(commands, rest)
	case name == completeCommand:
		return complete(ctx, commands, rest), nil
	}
	chosen, err := findCommand(commands, name)
	if err != nil {
		return nil, err
	}
	if hasSwitch(rest, "help", "h") {
		return describeCommand(chosen), nil
	}
	ordered, err := flagsFirst(chosen, rest)
	if err != nil {
		return nil, err
	}
	return invoke(ctx, chosen, ordered, out)
}

func findCommand(commands []*command, name string) (*command, error) {
	var known []string
	for _, candidate := range commands {
		if candidate.answersTo(name) {
			return candidate, nil
		}
		if candidate.group != "" {
			known = append(append(known, candidate.name), candidate.aliases...)
		}
	}
	unknown := usageError("unknown command %q", name)
	if suggest.Nearest(name, known) == "" {
		return nil, unknown.WithHint("run 'fwpkg --help' for the commands")
	}
	return nil, unknown.WithHint("%s", suggest.Hint(name, known))
}

// invoke has urfave/cli parse the flags, and runs the command.
func invoke(ctx context.Context, chosen *command, words []string, out *console) (outcome result, err error) {
	started := false
	app := &cli.App{
		Name:                      chosen.name,
		Flags:                     chosen.allFlags(),
		HideHelp:                  true,
		DisableSliceFlagSeparator: true, // a comma may be part of a value
		Writer:                    io.Discard,
		ErrWriter:                 io.Discard,
		Action: func(parsed *cli.Context) error {
			started = true
			if err = chosen.checkUsage(parsed); err == nil {
				outcome, err = chosen.run(ctx, &call{parsed, out})
			}
			return nil
		},
	}
	if parseErr := app.RunContext(ctx, slices.Concat([]string{chosen.name}, words)); !started {
		return nil, chosen.misused("%w", parseErr)
	}
	return outcome, err
}

func (c *command) checkUsage(parsed *cli.Context) error {
	switch given := parsed.NArg(); {
	case given < c.minArguments:
		return c.misused("%s needs %s", c.name, c.arguments)
	case given > c.maxArguments:
		return c.misused("unexpected argument %q", parsed.Args().Get(c.maxArguments))
	}
	for _, name := range c.required {
		if !parsed.IsSet(name) {
			return c.misused("%s needs %s", c.name, dashed(name))
		}
	}
	return nil
}

// misused is a usage error whose advice is an example of the command.
func (c *command) misused(format string, args ...any) error {
	return usageError(format, args...).WithHint("for example: %s (see 'fwpkg %s --help')", c.examples[0], c.name)
}

func usageError(format string, args ...any) *problem.Error {
	return problem.BadInput("usage", format, args...)
}
