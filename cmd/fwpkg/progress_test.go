package main

import (
	"bufio"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// onTerminal runs fwpkg on a terminal, and returns its status and all that it sent
// there. If interruptAt is set, the first line that has that text is answered with Ctrl-C.
func (w workbench) onTerminal(setting, interruptAt string, args ...string) (status int, sent string) {
	w.Helper()
	command := w.command(args...)
	command.Env = append(command.Env, "NO_COLOR=", "TERM=xterm", setting)
	terminal, err := pty.StartWithSize(command, &pty.Winsize{Rows: 24, Cols: 80})
	if err != nil {
		w.Fatal(err)
	}
	defer terminal.Close()
	var all strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(terminal, &all)); lines.Scan(); {
		if interruptAt != "" && strings.Contains(lines.Text(), interruptAt) {
			interruptAt = ""
			_ = command.Process.Signal(os.Interrupt)
		}
	}
	_ = command.Wait()
	return command.ProcessState.ExitCode(), all.String()
}

// remaining is what stays on the screen: a line that the cursor goes back over is gone.
func remaining(sent string) string {
	redrawn := regexp.MustCompile("[^\n]*\n\x1b\\[1A\x1b\\[J")
	colour := regexp.MustCompile("\x1b\\[[0-9;]*m")
	return colour.ReplaceAllString(redrawn.ReplaceAllString(sent, ""), "")
}

func TestBarGivesWayToTheVerdict(t *testing.T) {
	w := newWorkbench(t)
	status, sent := w.onTerminal("TERM=xterm", "", "flash", "--port", "sim,paced")
	if left := remaining(sent); status != 0 || !strings.HasPrefix(left, "flashed blinky") || strings.Count(left, "\n") != 1 {
		t.Errorf("a flash ends with status %d and leaves %q", status, left)
	}

	status, sent = w.onTerminal("TERM=xterm", "writing", "flash", "--port", "sim,pause=2")
	if !regexp.MustCompile(`writing +\[[=>-]+\] +\d+ %`).MatchString(sent) {
		t.Errorf("no bar was drawn in %q", sent)
	}
	if left := remaining(sent); status != 130 || !strings.HasPrefix(left, "fwpkg: error: interrupted in the write phase") || strings.Count(left, "\n") != 1 {
		t.Errorf("Ctrl-C ends with status %d and leaves %q", status, left)
	}
}

func TestPlainProgressIsOneLineForEachPhase(t *testing.T) {
	w := newWorkbench(t)
	plain := regexp.MustCompile(`^(fwpkg: (comparing|erasing|writing|verifying) \d+(\.\d)? K?i?B\r?\n){4}flashed [ -~]+\r?\n$`)
	if piped, err := w.command("flash", "--port", "sim").CombinedOutput(); err != nil || !plain.Match(piped) {
		t.Errorf("a pipe gets %q, %v", piped, err)
	}
	for _, setting := range []string{"NO_COLOR=1", "TERM=dumb"} {
		if status, sent := w.onTerminal(setting, "", "flash", "--port", "sim"); status != 0 || !plain.MatchString(sent) {
			t.Errorf("under %s: status %d, %q", setting, status, sent)
		}
	}
}
