package main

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
func (c *console) paint(with colour, text string) string {
	if !takesControlCodes(c.stderr) {
		return text
	}
	return "\x1b[" + string(with) + "m" + text + "\x1b[0m"
}
