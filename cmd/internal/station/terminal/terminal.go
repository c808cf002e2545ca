// Package terminal shows a station on a terminal, and takes keys and scans from one.
package terminal

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/cmd/internal/station"
)

const (
	frameInterval = 100 * time.Millisecond

	enterScreen   = "\x1b[?1049h\x1b[2J"
	leaveScreen   = "\x1b[?1049l"
	saveCursor    = "\x1b7"
	restoreCursor = "\x1b8"
	clearLine     = "\x1b[K"
	clearBelow    = "\x1b[J"
	moveToRow     = "\x1b[%d;1H"
)

// Answer is what came of a line that the operator entered.
type Answer struct {
	Text      string
	IsRefusal bool
}

// Listen passes each line of input to the station until the input ends, which
// does not stop the station: a service has none.
func Listen(ctx context.Context, input io.Reader, line station.Controls) <-chan Answer {
	answers := make(chan Answer)
	go func() {
		for lines := bufio.NewScanner(input); lines.Scan() && ctx.Err() == nil; {
			said, err := line.Enter(lines.Text())
			answer := Answer{Text: said}
			if err != nil {
				trouble := station.TroubleOf(err)
				answer = Answer{Text: trouble.Message + ": " + trouble.Hint, IsRefusal: true}
			}
			select {
			case answers <- answer:
			case <-ctx.Done():
			}
		}
	}()
	return answers
}

// Show draws the station on the whole screen until ctx ends. The terminal
// keeps its own line editing, so even a kill leaves it usable: drawing goes
// around the last two rows, where the operator types. It hides what was printed
// before, so a warning that matters stands there until the first line is entered.
func Show(ctx context.Context, screen *os.File, line station.Controls, pageURL, warning string, answers <-chan Answer) {
	_, _ = screen.WriteString(enterScreen)
	defer func() { _, _ = screen.WriteString(leaveScreen) }()
	ticker := time.NewTicker(frameInterval)
	defer ticker.Stop()
	current := picture{pageURL: pageURL, answer: Answer{Text: warning, IsRefusal: warning != ""}}
	shown, needsPrompt := "", true
	for {
		width, height, err := term.GetSize(int(screen.Fd()))
		if err != nil || width == 0 {
			width, height = 80, 24
		}
		if needsPrompt || width != current.width || height-2 != current.height {
			_, _ = fmt.Fprintf(screen, moveToRow+clearBelow+"> ", height-1)
			shown, needsPrompt = "", false
		}
		current.View, current.width, current.height = line.View(), width, height-2
		var frame strings.Builder
		for i, row := range current.rows() {
			fmt.Fprintf(&frame, moveToRow+clearLine+"%s", i+1, row)
		}
		if frame.String() != shown {
			shown = frame.String()
			_, _ = screen.WriteString(saveCursor + shown + restoreCursor)
		}
		select {
		case <-ctx.Done():
			return
		case current.answer = <-answers:
			needsPrompt = true
		case <-ticker.C:
		}
	}
}
