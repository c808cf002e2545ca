package cli

import (
	"context"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Password comes from an environment variable, or else from the person at the terminal.
// The advice is for when there is neither.
func (c *Console) Password(ctx context.Context, variable, prompt, advice string) (string, error) {
	if password := strings.TrimRight(os.Getenv(variable), "\r\n"); password != "" {
		return password, nil
	}
	terminal := int(os.Stdin.Fd())
	state, err := term.GetState(terminal)
	if err != nil {
		return "", problem.BadInput("no-password", "a password is needed, and there is no terminal to ask at").WithHint("%s", advice)
	}
	_, _ = fmt.Fprint(c.stderr, prompt)
	defer func() { _, _ = fmt.Fprintln(c.stderr) }()
	var typed []byte
	done := make(chan error, 1)
	go func() {
		var err error
		typed, err = term.ReadPassword(terminal)
		done <- err
	}()
	select {
	case err := <-done:
		return string(typed), err
	case <-ctx.Done():
		_ = term.Restore(terminal, state) // or the shell would be left without echo
		return "", ctx.Err()
	}
}
