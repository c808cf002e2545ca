package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"
)

// Command is one verb of the command line. Help, the man page and shell
// completion are all made from it.
type Command struct {
	Name    string
	Aliases []string
	Group   Group
	// Summary is one line, in lower case and without a full stop.
	Summary string
	// Arguments shows the operands, such as "[PACKAGE]".
	Arguments                  string
	MinArguments, MaxArguments int
	// ArgumentValues are what a shell offers for an argument, rather than files.
	ArgumentValues []string
	// Description is a paragraph or two, wrapped by hand at 80 columns.
	Description string
	// Examples are whole command lines that work.
	Examples []string
	// Flags name their value in backquotes: "write to `FILE`".
	Flags []Flag
	// Required names the flags that must be given.
	Required []string
	// Run may return a result together with an error, as diff does.
	Run func(ctx context.Context, call *Call) (Result, error)
}

// The kinds of flag whose values the frame knows how to check and describe.
type (
	// Flag is any of the kinds below.
	Flag = urfave.Flag
	// BoolFlag takes no value.
	BoolFlag = urfave.BoolFlag
	// StringFlag takes a text, once.
	StringFlag = urfave.StringFlag
	// StringSliceFlag takes a text, and may repeat.
	StringSliceFlag = urfave.StringSliceFlag
	// IntFlag takes a whole number.
	IntFlag = urfave.IntFlag
	// DurationFlag takes a time with its unit.
	DurationFlag = urfave.DurationFlag
)

// ManyArguments is the MaxArguments of a command that takes any number.
const ManyArguments = math.MaxInt

// Group is a heading in the list of commands. A command without one is hidden.
type Group string

// Result is what a command found or did. Under --json it is marshalled, and
// must be an object with snake_case keys; otherwise it renders itself.
type Result interface {
	Render(out *Printer)
}

func (c *Command) answersTo(name string) bool {
	return c.Name == name || slices.Contains(c.Aliases, name)
}

// Flag gives the flag with that name or alias, or nil if the command has none.
func (c *Command) Flag(name string) Flag { return findFlag(c.allFlags(), name) }

// Validate reports the mistakes in a command's own help: an example that would
// be refused for its flags, or a flag that is not explained.
func (c *Command) Validate() error {
	var mistakes []error
	for _, example := range c.Examples {
		line, _, _ := strings.Cut(example, " > ")
		words := strings.Fields(line)
		if len(words) < 2 || words[0] != "fwpkg" || !c.answersTo(words[1]) {
			mistakes = append(mistakes, fmt.Errorf("the example %q is not of fwpkg %s", example, c.Name))
		} else if _, err := flagsFirst(c, words[2:]); err != nil {
			mistakes = append(mistakes, fmt.Errorf("the example %q would not run: %w", example, err))
		}
	}
	for _, flag := range c.allFlags() {
		if described := describeFlag(flag); described.Usage == "" || takesValue(flag) != (described.Value != "") {
			mistakes = append(mistakes, fmt.Errorf("%s needs a usage, which names its value if it takes one", described.Names))
		}
	}
	return errors.Join(mistakes...)
}

// allFlags adds the flags that every command has.
func (c *Command) allFlags() []Flag { return slices.Concat(c.Flags, commonFlags()) }

func commonFlags() []Flag {
	return []Flag{
		&BoolFlag{Name: "json", Usage: "print one JSON document, also on failure"},
		&BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "print no progress and no notes"},
		&BoolFlag{Name: "help", Aliases: []string{"h"}, Usage: "show this help"},
	}
}
