package cli

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Console holds the rules for speaking. Results go to standard output. Errors,
// warnings, notes and progress go to standard error, behind the program's name,
// in lower case and without a final full stop. It is safe for concurrent use.
type Console struct {
	stdout, stderr *os.File
	json, quiet    bool

	mutex sync.Mutex
	// diagnostics is standard error, or a progress bar that is drawn on it.
	diagnostics io.Writer
	warnings    []string
}

// Stdout is for output that is no Result, such as a file's content. Nothing
// that is written there is escaped.
func (c *Console) Stdout() *os.File { return c.stdout }

// WantsJSON reports that --json is given, so standard output is for one document.
func (c *Console) WantsJSON() bool { return c.json }

// Warn reports each warning once. They are repeated in the JSON document.
func (c *Console) Warn(warnings ...string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, warning := range warnings {
		if !slices.Contains(c.warnings, warning) {
			c.warnings = append(c.warnings, warning)
			c.say(c.paint(yellow, "warning: "), warning)
		}
	}
}

// WarnAnew puts a warning in the place of an outdated one, so that those of a long run do not pile up.
func (c *Console) WarnAnew(warning, outdated string) {
	c.mutex.Lock()
	c.warnings = slices.DeleteFunc(c.warnings, func(kept string) bool { return kept == outdated })
	c.mutex.Unlock()
	c.Warn(warning)
}

// Notef tells what is going on, unless --quiet is given.
func (c *Console) Notef(format string, args ...any) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.quiet {
		c.say("", fmt.Sprintf(format, args...))
	}
}

// Note is Notef for finished sentences.
func (c *Console) Note(notes ...string) {
	for _, note := range notes {
		c.Notef("%s", note)
	}
}

// PrintNow prints a result that is needed while the command still runs. It is
// the command's only one: under --json, no second document follows.
func (c *Console) PrintNow(outcome Result) error {
	if err := c.printResult(outcome, nil); err != nil {
		return err
	}
	c.json = false
	return nil
}

// redirect sends diagnostics through a progress bar, or back to standard error.
func (c *Console) redirect(to io.Writer) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.diagnostics = to
}

func (c *Console) say(label, message string) {
	_, _ = fmt.Fprintf(c.diagnostics, "fwpkg: %s%s\n", label, indentLater(printable.Text(message)))
}

// finish prints a command's result and problems, and returns the exit status.
func (c *Console) finish(outcome Result, err error) int {
	problems := problem.List(err)
	if writeErr := c.printResult(outcome, problems); writeErr != nil {
		problems = append(problems, problem.From(writeErr))
	}
	status := 0
	for _, one := range problems {
		status = max(status, one.Status())
		c.say(c.paint(red, "error: "), one.Error())
		if one.Hint() != "" {
			c.say(c.paint(cyan, "hint: "), one.Hint())
		}
	}
	return status
}

func (c *Console) printResult(outcome Result, problems []*problem.Error) error {
	buffered := bufio.NewWriter(c.stdout)
	switch {
	case c.json:
		document, err := jsonDocument(outcome, diagnosticsOf(c.warnings, problems))
		if err != nil {
			return err
		}
		_, _ = buffered.Write(document) // Flush reports the error
	case outcome != nil:
		outcome.Render(&Printer{buffered})
	}
	return buffered.Flush()
}

type problemJSON struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Hint    string `json:"hint"`
}

// diagnosticsJSON is what any document may hold beside the command's own keys.
type diagnosticsJSON struct {
	Warnings []string      `json:"warnings,omitempty"`
	Error    *problemJSON  `json:"error,omitempty"`
	Errors   []problemJSON `json:"errors,omitempty"`
}

func diagnosticsOf(warnings []string, problems []*problem.Error) diagnosticsJSON {
	diagnostics := diagnosticsJSON{Warnings: warnings}
	for _, one := range problems {
		diagnostics.Errors = append(diagnostics.Errors, problemJSON{one.Code(), one.Error(), one.Hint()})
	}
	if len(problems) > 0 {
		diagnostics.Error = &diagnostics.Errors[0]
	}
	if len(problems) == 1 {
		diagnostics.Errors = nil
	}
	return diagnostics
}

// jsonDocument joins a result and the diagnostics into one object.
func jsonDocument(outcome Result, diagnostics diagnosticsJSON) ([]byte, error) {
	var members [][]byte
	for _, part := range []any{outcome, diagnostics} {
		var encoded bytes.Buffer
		encoder := json.NewEncoder(&encoded)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(part); err != nil {
			return nil, err
		}
		if object := bytes.TrimSpace(encoded.Bytes()); object[0] == '{' && len(object) > len("{}") {
			members = append(members, object[1:len(object)-1])
		}
	}
	var document bytes.Buffer
	err := json.Indent(&document, slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}\n")), "", "  ")
	return []byte(printable.JSON(document.String())), err
}
