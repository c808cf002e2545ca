//go:build unix

package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

func TestPasswordPromptMakesNoKeyUnlessAnsweredTwiceAlike(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		answers []string
		status  int
		words   string
	}{
		"slip":   {[]string{"one\n", "two\n"}, 2, "passwords differ"},
		"empty":  {[]string{"\n"}, 2, "--no-password"},
		"Ctrl-C": {[]string{"\x03"}, 130, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			command := exec.CommandContext(t.Context(), "fwpkg", "keygen")
			command.Dir, command.Env = t.TempDir(), append(os.Environ(), passwordVariable+"=")
			terminal, err := pty.Start(command)
			if err != nil {
				t.Fatal(err)
			}
			defer terminal.Close()
			screen := bufio.NewReader(terminal)
			for _, answer := range c.answers {
				if _, err := screen.ReadString(':'); err != nil {
					t.Fatalf("no prompt: %v", err)
				}
				if _, err := io.WriteString(terminal, answer); err != nil {
					t.Fatal(err)
				}
			}
			rest, _ := io.ReadAll(screen) // a pty ends with an error
			_ = command.Wait()
			made, _ := os.ReadDir(command.Dir)
			if status := command.ProcessState.ExitCode(); status != c.status || !strings.Contains(string(rest), c.words) || len(made) > 0 {
				t.Errorf("exit status %d and %d files after: %s", status, len(made), rest)
			}
		})
	}
}
