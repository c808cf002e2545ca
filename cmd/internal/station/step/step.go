// Package step runs the commands that a line has around flashing. What is known
// of a unit reaches them in the environment, and is never part of their text.
package step

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// DefaultTimeout is for each run of a command.
const DefaultTimeout = 2 * time.Minute

const (
	// parting is how long a command has to end once it is told to, and how long
	// something that it left running may keep its output open.
	parting = 2 * time.Second
	// mostOutput is kept of each stream, counted from its end.
	mostOutput = 1 << 20
	// longestVariable is what Windows allows, and Linux four times as much.
	longestVariable = 32<<10 - 1
	longestRemark   = 200
)

// Command is a line for the system's shell.
type Command struct {
	// Flag names the command in messages.
	Flag string
	Line string
	// Folder is where it runs. Empty means the station's own.
	Folder  string
	Timeout time.Duration
	// Withheld names variables of the station's environment that it does not get.
	Withheld []string
	// Binary leaves its standard output as it is, which is otherwise made text.
	Binary bool
}

// Variables go into a command's environment.
type Variables map[string]string

// Output is what a command printed.
type Output struct{ Stdout, Stderr []byte }

// ErrTimeout says that a command was ended for taking too long.
var ErrTimeout = errors.New("was not done")

// Check refuses a command that could never run.
func (c Command) Check(ctx context.Context) error {
	if strings.TrimSpace(c.Line) == "" {
		return problem.BadInput("bad-command", "%s is empty", c.Flag).WithHint("give a command, or leave it out")
	}
	if err := c.checkLine(ctx); err != nil {
		return problem.BadInput("bad-command", "%s cannot be run: %w", c.Flag, err).
			WithHint("try it in a shell; a script needs a path, as in ./test.sh, and permission to be executed")
	}
	return nil
}

// Run waits for the command. If that takes too long or ctx ends, it is ended
// with all that it has started.
func (c Command) Run(ctx context.Context, variables Variables, input []byte) (Output, error) {
	limited, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	var stdout, stderr tail
	process := shell(limited, c.Line)
	process.Dir, process.WaitDelay = c.Folder, parting
	process.Env = c.environment(process.Environ(), variables)
	process.Stdin, process.Stdout, process.Stderr = bytes.NewReader(input), &stdout, &stderr
	err := runToEnd(limited, process)
	output := Output{stdout.text(), stderr.text()}
	if c.Binary {
		output.Stdout = stdout.kept
	}
	exit, hasExited := errors.AsType[*exec.ExitError](err)
	switch {
	case err == nil || errors.Is(err, exec.ErrWaitDelay):
		return output, nil
	case ctx.Err() != nil:
		return output, ctx.Err()
	case limited.Err() != nil:
		return output, fmt.Errorf("%s %w after %v", c.Flag, ErrTimeout, c.Timeout)
	case hasExited:
		return output, fmt.Errorf("%s ended with %w", c.Flag, exit)
	default:
		return output, fmt.Errorf("%s could not be run: %w", c.Flag, err)
	}
}

// unitPrefix starts the name of each of a unit's values.
const unitPrefix = "FWPKG_UNIT_"

// SetUnit adds a unit's values, as FWPKG_UNIT_NAME.
func (v Variables) SetUnit(values map[string]string) { v.SetEach(unitPrefix, values) }

// SetEach adds a variable for each name, in capitals and with _ for other signs.
func (v Variables) SetEach(prefix string, values map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		v[prefix+strings.Map(func(r rune) rune {
			if r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' {
				return r
			}
			return '_'
		}, strings.ToUpper(name))] = values[name]
	}
}

// environment drops inherited values, which would pass for the unit's where it has none.
func (c Command) environment(inherited []string, variables Variables) []string {
	environment := slices.DeleteFunc(inherited, func(setting string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(setting), "=")
		return strings.HasPrefix(name, unitPrefix) || slices.Contains(c.Withheld, name)
	})
	for name, value := range variables {
		if setting := name + "=" + value; len(setting) <= longestVariable && !strings.ContainsRune(setting, 0) {
			environment = append(environment, setting)
		}
	}
	return environment
}

// tail keeps the end of a stream.
type tail struct{ kept []byte }

func (t *tail) Write(data []byte) (int, error) {
	if t.kept = append(t.kept, data...); len(t.kept) > 2*mostOutput {
		t.kept = slices.Clone(t.kept[len(t.kept)-mostOutput:])
	}
	return len(data), nil
}

// text also reads the UTF-16 that Windows tools may print.
func (t *tail) text() []byte {
	text, _ := textfile.Decode(t.kept[max(len(t.kept)-mostOutput, 0):])
	return bytes.ToValidUTF8(text, []byte("\uFFFD"))
}

// LastLine is the end of what a command said, fit for a tile.
func LastLine(said string) string {
	said = strings.TrimSpace(said)
	line := []rune(printable.Line(strings.TrimSpace(said[strings.LastIndexAny(said, "\r\n")+1:])))
	if len(line) > longestRemark {
		return string(line[:longestRemark]) + "…"
	}
	return string(line)
}
