package cli

import (
	"context"
	"io"
	"os"
	"slices"

	urfave "github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Program is all that the frame is told about fwpkg.
type Program struct {
	// Commands are in the order of the help.
	Commands []*Command
	// Release is the version that the build was given, if any.
	Release string
	// FlagValues offers a shell the values of the flag with that name.
	FlagValues func(ctx context.Context, flag string) []string
}

// Run carries out one command line and returns its exit status.
func (p Program) Run(ctx context.Context, words []string, stdout, stderr *os.File) int {
	out := &Console{stdout: stdout, stderr: stderr, diagnostics: stderr}
	// Known before parsing, so that a usage error is JSON too.
	out.json = hasSwitch(words, "json")
	out.quiet = hasSwitch(words, "quiet", "q")
	outcome, err := p.dispatch(ctx, words, out)
	return out.finish(outcome, err)
}

func (p Program) dispatch(ctx context.Context, words []string, out *Console) (Result, error) {
	name, rest, err := splitCommand(words)
	switch {
	case err != nil:
		return nil, err
	case name == "version":
		return p.version(), nil
	case name == "help":
		return p.help(rest)
	case name == completeCommand:
		return p.complete(ctx, rest), nil
	}
	chosen, err := p.Find(name)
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

// Find gives the command with that name or alias.
func (p Program) Find(name string) (*Command, error) {
	var known []string
	for _, candidate := range p.Commands {
		if candidate.answersTo(name) {
			return candidate, nil
		}
		if candidate.Group != "" {
			known = append(append(known, candidate.Name), candidate.Aliases...)
		}
	}
	unknown := UsageError("unknown command %q", name)
	if suggest.Nearest(name, known) == "" {
		return nil, unknown.WithHint("run 'fwpkg --help' for the commands")
	}
	return nil, unknown.WithHint("%s", suggest.Hint(name, known))
}

// invoke has urfave/cli parse the flags, and runs the command.
func invoke(ctx context.Context, chosen *Command, words []string, out *Console) (outcome Result, err error) {
	started := false
	app := &urfave.App{
		Name:                      chosen.Name,
		Flags:                     chosen.allFlags(),
		HideHelp:                  true,
		DisableSliceFlagSeparator: true, // a comma may be part of a value
		Writer:                    io.Discard,
		ErrWriter:                 io.Discard,
		Action: func(parsed *urfave.Context) error {
			started = true
			if err = chosen.checkUsage(parsed); err == nil {
				outcome, err = chosen.Run(ctx, &Call{parsed, out, chosen})
			}
			return nil
		},
	}
	if parseErr := app.RunContext(ctx, slices.Concat([]string{chosen.Name}, words)); !started {
		return nil, chosen.misused("%w", parseErr)
	}
	return outcome, err
}

func (c *Command) checkUsage(parsed *urfave.Context) error {
	switch given := parsed.NArg(); {
	case given < c.MinArguments:
		return c.misused("%s needs %s", c.Name, c.Arguments)
	case given > c.MaxArguments:
		return c.misused("unexpected argument %q", parsed.Args().Get(c.MaxArguments))
	}
	for _, name := range c.Required {
		if !parsed.IsSet(name) {
			return c.misused("%s needs %s", c.Name, dashed(name))
		}
	}
	return nil
}

// misused is a usage error whose advice is an example of the command.
func (c *Command) misused(format string, args ...any) error {
	return UsageError(format, args...).WithHint("for example: %s (see 'fwpkg %s --help')", c.Examples[0], c.Name)
}

// UsageError is a mistake in the command line. Give it a hint.
func UsageError(format string, args ...any) *problem.Error {
	return problem.BadInput("usage", format, args...)
}
