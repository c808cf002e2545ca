package main

import (
	"context"
	"strings"
)

// manCommand has no group, so it is not listed: it serves packagers.
func manCommand() *command {
	return &command{
		name:        "man",
		summary:     "print the man page",
		description: "The page is in roff, and is made from the same text as --help.",
		examples:    []string{"fwpkg man > fwpkg.1"},
		run: func(context.Context, *call) (result, error) {
			return manPage{describeAll(allCommands())}, nil
		},
	}
}

type manPage struct{ overview }

func (m manPage) render(out *printer) {
	out.linef(`.TH FWPKG 1 "" "fwpkg %s" "User Commands"`, currentVersion().Version)
	out.text(".SH NAME\nfwpkg \\- " + tagline + `
.SH SYNOPSIS
.B fwpkg
.I command
.RI [ arguments ]
.RI [ flags ]
.SH DESCRIPTION
fwpkg stamps versions, checksums and serial numbers into firmware, keeps the
result as immutable packages, composes deployments of several packages, and
flashes microcontrollers over serial and USB DFU.
Flags work before and after arguments. Every command takes these:
`)
	common := commonFlags()
	for _, flag := range common {
		renderManFlag(out, describeFlag(flag))
	}
	out.text(".SH COMMANDS\n")
	for _, c := range m.Commands {
		out.text(".SS " + roff(c.Usage) + "\n" + roff(strings.ToUpper(c.Summary[:1])+c.Summary[1:]+".\n"+c.Description) + "\n")
		for _, flag := range c.Flags[:len(c.Flags)-len(common)] {
			renderManFlag(out, flag)
		}
		out.text(".PP\n.RS\n.EX\n" + roff(strings.Join(c.Examples, "\n")) + "\n.EE\n.RE\n")
	}
	out.text(`.SH EXIT STATUS
.TP
0
Done.
.TP
1
A check said no.
.TP
2
Bad usage or unreadable input.
.TP
3
A device, the network or the disk failed.
.TP
130
Interrupted.
.SH SEE ALSO
The manual in /usr/share/doc/fwpkg/docs, where commands.md lists the environment variables.
`)
}

func renderManFlag(out *printer, flag flagHelp) {
	out.text(".TP\n\\fB" + roff(flag.synopsis()) + "\\fR\n" + roff(flag.Usage) + "\n")
}

// roff escapes text, so that a line that starts with a dot stays text.
func roff(text string) string {
	lines := strings.Split(strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "~", `\(ti`, "^", `\(ha`, "…", "...").Replace(text), "\n")
	for i, line := range lines {
		switch {
		case line == "":
			lines[i] = ".PP"
		case line[0] == '.':
			lines[i] = `\&` + line
		}
	}
	return strings.Join(lines, "\n")
}
