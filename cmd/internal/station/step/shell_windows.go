package step

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// shell passes the line as it is, since cmd.exe has quoting rules of its own.
func shell(ctx context.Context, line string) *exec.Cmd {
	interpreter := cmp.Or(os.Getenv("ComSpec"), "cmd.exe")
	process := exec.CommandContext(ctx, interpreter)
	process.SysProcAttr = &syscall.SysProcAttr{
		CmdLine:       syscall.EscapeArg(interpreter) + ` /d /s /c "` + line + `"`,
		CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP, // Ctrl-C is the station's to pass on
	}
	process.Cancel = func() error {
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(process.Process.Pid)).Run() // Kill does not reach the children
		_ = process.Process.Kill()
		return nil
	}
	return process
}

func runToEnd(_ context.Context, process *exec.Cmd) error { return process.Run() }

// checkLine has nothing to ask: cmd.exe cannot parse a line without running it.
func (Command) checkLine(context.Context) error { return nil }
