//go:build !windows

package step

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
)

const systemShell = "/bin/sh"

// shell gives the command a process group, so that it can be ended as a whole.
func shell(ctx context.Context, line string) *exec.Cmd {
	process := exec.CommandContext(ctx, systemShell, "-c", line)
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	endWithStation(process.SysProcAttr)
	process.Cancel = func() error { return syscall.Kill(-process.Process.Pid, syscall.SIGTERM) }
	return process
}

func runToEnd(ctx context.Context, process *exec.Cmd) error {
	runtime.LockOSThread() // to Linux, a command's parent is the thread that started it
	defer runtime.UnlockOSThread()
	err := process.Run()
	if err != nil && ctx.Err() != nil && process.Process != nil {
		_ = syscall.Kill(-process.Process.Pid, syscall.SIGKILL) // whatever did not heed SIGTERM
	}
	return err
}

// plainProgram is a first word that needs no shell to be understood.
var plainProgram = regexp.MustCompile(`^\s*([\w./+-]+)(\s|$)`)

// checkLine has the shell parse the line and look for its program, and runs neither.
func (c Command) checkLine(ctx context.Context) error {
	if said, err := exec.CommandContext(ctx, systemShell, "-n", "-c", c.Line).CombinedOutput(); err != nil {
		return errors.Join(ctx.Err(), fmt.Errorf("%w: %s", err, LastLine(string(said))))
	}
	match := plainProgram.FindStringSubmatch(c.Line)
	if match == nil {
		return nil
	}
	question := `command -v -- "$1"`
	if strings.Contains(match[1], "/") {
		question = `test -f "$1" && test -x "$1"`
	}
	search := exec.CommandContext(ctx, systemShell, "-c", question, systemShell, match[1])
	if search.Dir = c.Folder; search.Run() != nil {
		return errors.Join(ctx.Err(), fmt.Errorf("there is no program %s", match[1]))
	}
	return nil
}
