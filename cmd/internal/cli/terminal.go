package cli

import (
	"os"

	"golang.org/x/term"
)

// colour is the parameter of an ANSI colour code.
type colour string

const (
	red    colour = "1;31"
	yellow colour = "1;33"
	cyan   colour = "36"
)

// takesControlCodes reports whether colour and cursor movement may be sent to file.
func takesControlCodes(file *os.File) bool {
	return os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" &&
		term.IsTerminal(int(file.Fd())) && enableControlCodes(file)
}

// paint colours text that is bound for standard error.
func (c *Console) paint(with colour, text string) string {
	if !takesControlCodes(c.stderr) {
		return text
	}
	return "\x1b[" + string(with) + "m" + text + "\x1b[0m"
}

// AllowsFullScreen reports that a command may take over the terminal: both
// streams go to one, and neither --json nor --quiet is given.
func (c *Console) AllowsFullScreen() bool {
	return !c.json && !c.quiet && takesControlCodes(c.stdout) && takesControlCodes(c.stderr)
}
