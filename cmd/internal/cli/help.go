package cli

import (
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"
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
	Group       Group      `json:"group"`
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

// help answers "fwpkg help [COMMAND]".
func (p Program) help(words []string) (Result, error) {
	for _, word := range words {
		if _, isFlag := parseFlagWord(word); !isFlag {
			chosen, err := p.Find(word)
			if err != nil {
				return nil, err
			}
			return describeCommand(chosen), nil
		}
	}
	return p.overview(), nil
}

func (p Program) overview() overview {
	var all overview
	for _, c := range p.Commands {
		if c.Group != "" {
			all.Commands = append(all.Commands, describeCommand(c))
		}
	}
	return all
}

func describeCommand(c *Command) commandHelp {
	help := commandHelp{
		Name: c.Name, Aliases: c.Aliases, Group: c.Group, Summary: c.Summary,
		Description: strings.TrimSpace(c.Description), Examples: c.Examples,
	}
	usage := []string{"fwpkg", c.Name, c.Arguments}
	for _, flag := range c.allFlags() {
		described := describeFlag(flag)
		help.Flags = append(help.Flags, described)
		if slices.Contains(c.Required, flag.Names()[0]) {
			usage = append(usage, described.Names[0], described.Value)
		}
	}
	help.Usage = strings.Join(strings.Fields(strings.Join(usage, " ")), " ") + " [flags]"
	return help
}

func describeFlag(flag Flag) flagHelp {
	var help flagHelp
	for _, name := range slices.Backward(flag.Names()) {
		help.Names = append(help.Names, dashed(name))
	}
	documented, ok := flag.(urfave.DocGenerationFlag)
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

func (o overview) Render(out *Printer) {
	out.Linef("fwpkg: %s", tagline)
	out.Text("\nUsage: fwpkg COMMAND [arguments] [flags]\n")
	var heading Group
	for _, c := range o.Commands {
		if c.Group != heading {
			heading = c.Group
			out.Text("\n" + string(heading) + "\n")
		}
		out.Linef("  %-11s %s", c.Name, c.Summary)
	}
	out.Text(`
Examples
  fwpkg init build/app.elf
  fwpkg stamp --version v1.4.0 --variant release
  fwpkg flash --variant debug --port sim

'fwpkg COMMAND --help' explains a command; 'fwpkg --version' names this build.
`)
}

func (h commandHelp) Render(out *Printer) {
	out.Linef("fwpkg %s: %s", h.Name, h.Summary)
	out.Text("\nUsage: " + h.Usage + "\n")
	if len(h.Aliases) > 0 {
		out.Linef("Also:  %s", strings.Join(h.Aliases, ", "))
	}
	out.Text("\n" + h.Description + "\n\nFlags\n")
	var rows [][]string
	for _, flag := range h.Flags {
		rows = append(rows, []string{flag.synopsis(), flag.Usage})
	}
	out.Table("  ", rows)
	out.Text("\nExamples\n")
	for _, example := range h.Examples {
		out.Linef("  %s", example)
	}
}
