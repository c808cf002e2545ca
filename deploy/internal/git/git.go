// Package git asks a checkout for its commit, version and remote.
package git

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Root finds the checkout that holds folder, without running git. It is empty if there is none.
func Root(folder string) string {
	folder, err := filepath.Abs(folder)
	if err != nil {
		return ""
	}
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		folder = resolved
	}
	for ; ; folder = filepath.Dir(folder) {
		if _, err := os.Lstat(filepath.Join(folder, ".git")); err == nil {
			return folder
		}
		if folder == filepath.Dir(folder) {
			return ""
		}
	}
}

// Checkout asks git about the folder of a source.
type Checkout struct {
	ctx    context.Context
	folder string
}

// At is the checkout that holds folder. It runs nothing until it is asked.
func At(ctx context.Context, folder string) Checkout { return Checkout{ctx, folder} }

// Exists reports, without running git, whether the folder is in a checkout.
func (c Checkout) Exists() bool { return Root(c.folder) != "" }

func (c Checkout) run(args ...string) (string, error) {
	command := exec.CommandContext(c.ctx, "git", append([]string{"--no-optional-locks"}, args...)...)
	command.Dir = c.folder
	output, err := command.Output()
	if exit, ran := errors.AsType[*exec.ExitError](err); ran && c.ctx.Err() == nil {
		reason, _, _ := bytes.Cut(bytes.TrimSpace(exit.Stderr), []byte("\n"))
		hint := "stamp from a git checkout with a commit, or pass the value with --set and ${var.NAME}"
		if bytes.Contains(exit.Stderr, []byte("safe.directory")) {
			hint = "the checkout is another user's, as in a container; if you trust it, run: git config --global --add safe.directory " + Root(c.folder)
		}
		return "", problem.BadInput("no-git", "git %s: %s", args[0], bytes.TrimPrefix(reason, []byte("fatal: "))).WithHint("%s", hint)
	}
	if err != nil {
		return "", problem.BadInput("no-git", "%w", cmp.Or(c.ctx.Err(), err)).
			WithHint("install git, or pass the value with --set and ${var.NAME}")
	}
	return string(bytes.TrimSpace(output)), nil
}

// Commit is the full hash of HEAD.
func (c Checkout) Commit() (string, error) { return c.run("rev-parse", "--verify", "HEAD") }

// CommitTime is when HEAD was committed, in Unix seconds.
func (c Checkout) CommitTime() (string, error) {
	return c.run("log", "-1", "--no-show-signature", "--format=%ct")
}

// Changed reports whether tracked files differ from the commit.
func (c Checkout) Changed() (bool, error) {
	status, err := c.run("status", "--porcelain", "--untracked-files=no")
	return status != "", err
}

// Remote is the link to origin, or else to the first remote.
func (c Checkout) Remote() (string, error) {
	listed, err := c.run("remote")
	if err != nil {
		return "", err
	}
	name := "origin"
	if names := strings.Fields(listed); len(names) == 0 {
		return "", problem.BadInput("no-remote", "the git checkout has no remote").
			WithHint("add one, or write the repository's link into the source")
	} else if !slices.Contains(names, name) {
		name = names[0]
	}
	// Unlike "remote get-url", this is not rewritten to a machine's own mirror.
	address, err := c.run("config", "--get", "remote."+name+".url")
	if err != nil {
		return "", err
	}
	link, err := Link(address)
	if err != nil {
		return "", problem.BadInput("bad-repository", "the git remote %q is not on a server, so it gives no link that others can open", name).
			WithHint("point it at the server with git remote set-url, or write the repository's link into the source")
	}
	// A query on a clone's address can only be a token.
	link, _, _ = strings.Cut(link, "?")
	return strings.TrimSuffix(strings.TrimSuffix(link, "/"), ".git"), nil
}
