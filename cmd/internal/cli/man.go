package cli

import "strings"

// ManPage is in roff, and is made from the same text as the help.
func (p Program) ManPage() Result { return manPage{p.overview(), p.version().Version} }

type manPage struct {
	overview
	version string
}

func (m manPage) Render(out *Printer) {
	out.Linef(`.TH FWPKG 1 "" "fwpkg %s" "User Commands"`, m.version)
	out.Text(".SH NAME\nfwpkg \\- " + tagline + `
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
	out.Text(".SH COMMANDS\n")
	for _, c := range m.Commands {
		out.Text(".SS " + roff(c.Usage) + "\n" + roff(strings.ToUpper(c.Summary[:1])+c.Summary[1:]+".\n"+c.Description) + "\n")
		for _, flag := range c.Flags[:len(c.Flags)-len(common)] {
			renderManFlag(out, flag)
		}
		out.Text(".PP\n.RS\n.EX\n" + roff(strings.Join(c.Examples, "\n")) + "\n.EE\n.RE\n")
	}
	out.Text(`.SH EXIT STATUS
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
The manual in /usr/share/doc/fwpkg/docs, where reference/commands.md lists the environment variables.
`)
}

func renderManFlag(out *Printer, flag flagHelp) {
	out.Text(".TP\n\\fB" + roff(flag.synopsis()) + "\\fR\n" + roff(flag.Usage) + "\n")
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
