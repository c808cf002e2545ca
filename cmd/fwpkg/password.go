package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// A password is never a flag, which other users could read in the list of processes.
const passwordVariable = "FWPKG_KEY_PASSWORD"

// password comes from the environment, or else from the person at the terminal.
// The advice is for when there is neither.
func (c *call) password(ctx context.Context, prompt, advice string) (string, error) {
	if password := strings.TrimRight(os.Getenv(passwordVariable), "\r\n"); password != "" {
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

// newPassword has a typed password repeated, since a slip would lose the key.
func (c *call) newPassword(ctx context.Context) (string, error) {
	const advice = "set " + passwordVariable + ", or use --no-password"
	password, err := c.password(ctx, "password for the new key: ", advice)
	if err != nil {
		return "", err
	}
	if password == "" {
		return "", problem.BadInput("no-password", "the password is empty").WithHint("type one, or use --no-password")
	}
	again, err := c.password(ctx, "the same again: ", advice)
	if err == nil && again != password {
		return "", problem.BadInput("wrong-password", "the two passwords differ").WithHint("try again; no key was made")
	}
	return password, err
}
