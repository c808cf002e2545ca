//go:build linux

package terminal

import (
	"bufio"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
)

func TestOperatorAtATerminal(t *testing.T) {
	t.Parallel()
	command := exec.Command(testenv.Binary(t), "station", stationtest.Blinky(t), "--port", "sim", "--serial", "SN{n}", "--trigger", "key", "--settle", "0", "--no-page")
	command.Env = append(append(os.Environ(), testenv.Isolated(t.TempDir())...), "TERM=xterm", "NO_COLOR=")
	keyboard, err := pty.StartWithSize(command, &pty.Winsize{Rows: 24, Cols: 80})
	if err != nil {
		t.Fatal(err)
	}
	defer keyboard.Close()
	defer func() { _ = command.Process.Kill() }()
	defer time.AfterFunc(time.Minute, func() { _ = command.Process.Kill() }).Stop()
	screen := bufio.NewReader(keyboard)
	for _, step := range []struct{ typed, shown string }{
		{"", "WAITING for a unit"}, {"\n", "PASS  1  SN1"}, {"x\n", `there is no slot "x"`}, {"\x03", leaveScreen + "slot 1  PASS  SN1\r\n1 passed, 0 failed"},
	} {
		_, _ = keyboard.WriteString(step.typed)
		for seen := new(strings.Builder); !strings.HasSuffix(seen.String(), step.shown); {
			next, err := screen.ReadByte()
			if err != nil {
				t.Fatalf("after %q the screen never showed %q: %q", step.typed, step.shown, seen)
			}
			seen.WriteByte(next)
		}
	}
	if err := command.Wait(); err != nil {
		t.Errorf("Ctrl-C on an idle station: %v", err)
	}
}
