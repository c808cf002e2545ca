package deploy

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/base/problem"
)

// gitRoot finds the checkout that holds folder, without running git. It is empty if there is none.
func gitRoot(folder string) string {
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

// checkout asks git about the folder of a source.
type checkout struct {
	ctx    context.Context
	folder string
}

func (c checkout) run(args ...string) (string, error) {
	command := exec.CommandContext(c.ctx, "git", append([]string{"--no-optional-locks"}, args...)...)
	command.Dir = c.folder
	output, err := command.Output()
	if exit, ran := errors.AsType[*exec.ExitError](err); ran && c.ctx.Err() == nil {
		reason, _, _ := bytes.Cut(bytes.TrimSpace(exit.Stderr), []byte("\n"))
		return "", problem.BadInput("no-git", "git %s: %s", args[0], bytes.TrimPrefix(reason, []byte("fatal: "))).
			WithHint("stamp from a git checkout with a commit, or pass the value with --set and ${var.NAME}")
	}
	if err != nil {
		return "", problem.BadInput("no-git", "%w", firstError(c.ctx.Err(), err)).
			WithHint("install git, or pass the value with --set and ${var.NAME}")
	}
	return string(bytes.TrimSpace(output)), nil
}

func (c checkout) commit() (string, error) { return c.run("rev-parse", "--verify", "HEAD") }

func (c checkout) commitTime() (string, error) {
	return c.run("log", "-1", "--no-show-signature", "--format=%ct")
}

// changed reports whether tracked files differ from the commit.
func (c checkout) changed() bool {
	status, err := c.run("status", "--porcelain", "--untracked-files=no")
	return err == nil && status != ""
}

// version is the nearest version tag. Later commits add "+COUNT.gHASH" to it.
func (c checkout) version() (string, error) {
	const tagPattern = "[0-9]*.[0-9]*.[0-9]*"
	if _, err := c.commit(); err != nil {
		return "", err
	}
	// The whole hash is asked for, since git's short one grows with the repository.
	described, err := c.run("describe", "--tags", "--long", "--abbrev=40", "--match", tagPattern, "--match", "[vV]"+tagPattern)
	words := strings.Split(described, "-")
	if err != nil || len(words) < 3 {
		return "", problem.BadInput("no-tag", "no tag such as v1.4.0 leads to this commit").
			WithHint("tag a commit, fetch the tags of a shallow clone (git fetch --unshallow --tags), or pass --version")
	}
	version, count, hash := withoutV(strings.Join(words[:len(words)-2], "-")), words[len(words)-2], words[len(words)-1]
	if err := checkVersion(version); err != nil || count == "0" {
		return version, err
	}
	separator := "+"
	if strings.Contains(version, "+") {
		separator = "."
	}
	return version + separator + count + "." + hash[:len("g1234567")], nil
}

// remote is the link to origin, or else to the first remote.
func (c checkout) remote() (string, error) {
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
	link, err := repositoryLink(address)
	return strings.TrimSuffix(strings.TrimSuffix(link, "/"), ".git"), err
}
