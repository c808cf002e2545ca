package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

const tagline = "take firmware from the compiler to the factory"

// overview is the help for fwpkg as a whole.
type overview struct {
	Commands []commandHelp `json:"commands"`
}

// commandHelp is the help for one command.
type commandHelp struct {
	Name        string     `json:"name"`
	Aliases     []string   `json:"aliases,omitempty"`
	Group       group      `json:"group"`
	Summary     string     `json:"summary"`
	Usage       string     `json:"usage"`
	Description string     `json:"description"`
	Flags       []flagHelp `json:"flags"`
	Examples    []string   `json:"examples"`
}

type flagHelp struct {
	Names []string `json:"names"`
	Value string   `json:"value,omitempty"`
	Usage string   `json:"usage"`
}

// helpFor answers "fwpkg help [COMMAND]".
func helpFor(commands []*command, words []string) (result, error) {
	for _, word := range words {
		if _, isFlag := parseFlagWord(word); !isFlag {
			chosen, err := findCommand(commands, word)
			if err != nil {
				return nil, err
			}
			return describeCommand(chosen), nil
		}
	}
	return describeAll(commands), nil
}

func describeAll(commands []*command) overview {
	var all overview
	for _, c := range commands {
		if c.group != "" {
			all.Commands = append(all.Commands, describeCommand(c))
		}
	}
	return all
}

func describeCommand(c *command) commandHelp {
	help := commandHelp{
		Name: c.name, Aliases: c.aliases, Group: c.group, Summary: c.summary,
		Description: strings.TrimSpace(c.description), Examples: c.examples,
	}
	usage := []string{"fwpkg", c.name, c.arguments}
	for _, flag := range c.allFlags() {
		described := describeFlag(flag)
		help.Flags = append(help.Flags, described)
		if slices.Contains(c.required, flag.Names()[0]) {
			usage = append(usage, described.Names[0], described.Value)
		}
	}
	help.Usage = strings.Join(strings.Fields(strings.Join(usage, " ")), " ") + " [flags]"
	return help
}

func describeFlag(flag cli.Flag) flagHelp {
	var help flagHelp
	for _, name := range slices.Backward(flag.Names()) {
		help.Names = append(help.Names, dashed(name))
	}
	documented, ok := flag.(cli.DocGenerationFlag)
	if !ok {
		return help
	}
	help.Usage = documented.GetUsage()
	if parts := strings.SplitN(help.Usage, "`", 3); len(parts) == 3 {
		help.Value, help.Usage = parts[1], strings.Join(parts, "")
		// A value that is only appended to the sentence need not be said twice.
		for _, joint := range []string{", as ", ": "} {
			if sentence, appended := strings.CutSuffix(parts[0], joint); appended {
				help.Usage = sentence + parts[2]
			}
		}
	}
	if fallback := strings.Trim(documented.GetDefaultText(), `"`); takesValue(flag) && !slices.Contains([]string{"", "0", "0s"}, fallback) {
		help.Usage += " (default " + fallback + ")"
	}
	if repeatable(flag) {
		help.Usage += "; may repeat"
	}
	for _, variable := range documented.GetEnvVars() {
		help.Usage += " [" + variable + "]"
	}
	return help
}

func (f flagHelp) synopsis() string {
	return strings.TrimSpace(strings.Join(f.Names, ", ") + " " + f.Value)
}

func (o overview) render(out *printer) {
	out.linef("fwpkg: %s", tagline)
	out.text("\nUsage: fwpkg COMMAND [arguments] [flags]\n")
	var heading group
	for _, c := range o.Commands {
		if c.Group != heading {
			heading = c.Group
			out.text("\n" + string(heading) + "\n")
		}
		out.linef("  %-11s %s", c.Name, c.Summary)
	}
	out.text(`
Examples
  fwpkg init build/app.elf
  fwpkg stamp --version v1.4.0 --variant release
  fwpkg flash --variant debug --port sim

'fwpkg COMMAND --help' explains a command; 'fwpkg --version' names this build.
`)
}

func (h commandHelp) render(out *printer) {
	out.linef("fwpkg %s: %s", h.Name, h.Summary)
	out.text("\nUsage: " + h.Usage + "\n")
	if len(h.Aliases) > 0 {
		out.linef("Also:  %s", strings.Join(h.Aliases, ", "))
	}
	out.text("\n" + h.Description + "\n\nFlags\n")
	var rows [][]string
	for _, flag := range h.Flags {
		rows = append(rows, []string{flag.synopsis(), flag.Usage})
	}
	out.table("  ", rows)
	out.text("\nExamples\n")
	for _, example := range h.Examples {
		out.linef("  %s", example)
	}
}
