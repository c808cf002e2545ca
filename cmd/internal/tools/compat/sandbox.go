package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// patience only ends a hang: a build needs a second or two for any check.
const patience = 5 * time.Minute

// A sandbox is a fresh copy of the examples, where a build sees none of the user's settings.
type sandbox struct {
	ctx            context.Context
	binary, folder string
}

// inSandbox returns the facts that observe notes.
func (b build) inSandbox(observe func(sandbox, facts) error) (facts, error) {
	folder, err := os.MkdirTemp("", "fwpkg-compat-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	if err := os.CopyFS(folder, os.DirFS(b.examples)); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	found := facts{}
	return found, observe(sandbox{ctx, b.binary, folder}, found)
}

// command prepares fwpkg with --json and the words of line.
func (s sandbox) command(line string) *exec.Cmd {
	command := exec.CommandContext(s.ctx, s.binary, slices.Insert(strings.Fields(line), 1, "--json")...)
	command.Dir = s.folder
	inherited := slices.DeleteFunc(command.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "FWPKG_") })
	command.Env = append(inherited,
		"FWPKG_CACHE="+filepath.Join(s.folder, "cache"),
		"FWPKG_STATE="+filepath.Join(s.folder, "state"),
		"GIT_CEILING_DIRECTORIES="+filepath.Dir(s.folder),
		"SOURCE_DATE_EPOCH=1700000000")
	return command
}

// run returns an error only if fwpkg could not be run.
func (s sandbox) run(line string) (document []byte, status int, err error) {
	document, err = s.command(line).Output()
	if exit, exited := errors.AsType[*exec.ExitError](err); exited {
		return document, exit.ExitCode(), nil
	}
	return document, 0, err
}

// ask runs a command that must succeed, and decodes its result.
func ask[T any](s sandbox, line string) (result T, err error) {
	document, status, err := s.run(line)
	if err != nil {
		return result, err
	}
	if status != 0 {
		return result, fmt.Errorf("fwpkg %s exits with %d: %s", line, status, document)
	}
	if err := json.Unmarshal(document, &result); err != nil {
		return result, fmt.Errorf("fwpkg %s: %w", line, err)
	}
	return result, nil
}
