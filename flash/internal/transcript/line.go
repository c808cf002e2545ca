// Package transcript records a driver's conversation as the text that --trace
// writes, and plays such a text back to a driver.
//
// A driver is wrapped on both sides: what it is asked to do, and what it asks of
// its host.Host. The same wrappers serve both ways, on a tape that either writes
// each line or holds it against the one that was written.
package transcript

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/internal/printable"
)

// Signature begins every transcript.
const Signature = "# fwpkg trace "

const firstLine = Signature + "1"

const preamble = firstLine + `
#
# THIS FILE HOLDS THE FIRMWARE, and all else that was sent to a chip or read from
# it: serial numbers, keys and other per-unit secrets too. It may also list this
# computer's serial ports and USB devices. Share it only with those who may see that.
#
# A line has the time in seconds, the number of the connection, and one of
#   *  a new connection       [  a task for the driver    ]  how the task ended
#   >  the driver's request   <  the reply, if any        =  the driver reads the clock
#   ^  Ctrl-C or a time limit
# Bytes are hexadecimal, or text in backquotes. An error follows a "!".
#
`

// mark says what kind of line it is.
type mark string

const (
	markConnect   mark = "*"
	markTask      mark = "["
	markDone      mark = "]"
	markRequest   mark = ">"
	markReply     mark = "<"
	markClock     mark = "="
	markInterrupt mark = "^"
)

type line struct {
	// number is the place in a file that was read.
	number     int
	at         time.Duration
	connection int
	mark       mark
	text       string
}

func (l line) String() string {
	return fmt.Sprintf("%11.6f %d %s", l.at.Seconds(), l.connection, words(string(l.mark), l.text))
}

// oneLine keeps a name or a message from breaking its line, or a terminal.
func oneLine(text string) string { return strings.TrimSpace(printable.Line(text)) }

func parseLine(number int, text string) (l line, err error) {
	seconds, rest, _ := strings.Cut(text, " ")
	connection, rest, _ := strings.Cut(rest, " ")
	kind, rest, _ := strings.Cut(rest, " ")
	l = line{number: number, mark: mark(kind), text: rest}
	if l.at, err = time.ParseDuration(seconds + "s"); err == nil {
		l.connection, err = strconv.Atoi(connection)
	}
	if err != nil || len(kind) != 1 || !strings.Contains("*[]><=^", kind) {
		return l, fmt.Errorf("line %d is no line of a trace: %.60q", number, text)
	}
	return l, nil
}

// words joins those that are not empty.
func words(first, second string) string { return strings.TrimSpace(first + " " + second) }

const (
	// shortestText keeps a few bytes that happen to be letters in hexadecimal.
	shortestText = 8
	// longestSpaced is as much as anyone reads byte by byte.
	longestSpaced = 32
)

func formatBytes(data []byte) string {
	switch isBinary := func(r rune) bool { return r < ' ' || r > '~' || r == '`' }; {
	case len(data) >= shortestText && !bytes.ContainsFunc(data, isBinary):
		return "`" + string(data) + "`"
	case len(data) <= longestSpaced:
		return fmt.Sprintf("% X", data)
	default:
		return fmt.Sprintf("%X", data)
	}
}

// cutBytes reads what formatBytes wrote, and returns what follows from a "!" on.
func cutBytes(text string) (data []byte, rest string, err error) {
	if quoted, isText := strings.CutPrefix(text, "`"); isText {
		inside, rest, closed := strings.Cut(quoted, "`")
		if !closed {
			return nil, "", strconv.ErrSyntax
		}
		return []byte(inside), strings.TrimSpace(rest), nil
	}
	digits, _, _ := strings.Cut(text, "!")
	data, err = hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	return data, text[len(digits):], err
}
