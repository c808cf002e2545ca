//go:build !windows

package step

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
)

const systemShell = "/bin/sh"

func shell(ctx context.Context, line string) *exec.Cmd {
	return exec.CommandContext(ctx, systemShell, "-c", line)
}

// watchdog leads a command's process group. If its input ends without a line, the
// station has died, and the command must not go on working the next unit's fixture.
const watchdog = `read -r done || { trap '' TERM; kill -s TERM 0; sleep 2; kill -s KILL 0; }`

// runToEnd gives the command a process group, so that it can be ended as a whole.
func runToEnd(ctx context.Context, process *exec.Cmd) error {
	leader := exec.Command(systemShell, "-c", watchdog)
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := leader.StdinPipe()
	if err == nil {
		err = leader.Start()
	}
	if err != nil {
		return err
	}
	group := leader.Process.Pid
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: group}
	process.Cancel = func() error { return syscall.Kill(-group, syscall.SIGTERM) }
	if err = process.Run(); err != nil && ctx.Err() != nil {
		_ = syscall.Kill(-group, syscall.SIGKILL) // whatever did not heed SIGTERM
	}
	_, _ = lifeline.Write([]byte("\n")) // it may have been ended with its group
	_ = leader.Wait()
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
