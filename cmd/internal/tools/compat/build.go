package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A build is a source tree and the fwpkg made from it.
type build struct {
	tree, binary string
	// examples is the release's testdata, so that both builds get the same input.
	examples   string
	isReleased bool
}

func buildBoth(cache, scratch string) (released, current build, err error) {
	tree, err := checkOut(".", releasedCommit, cache)
	if err != nil {
		return build{}, build{}, err
	}
	examples := filepath.Join(tree, "testdata")
	// Windows needs the suffix, and no other system minds it.
	released = build{tree: tree, binary: tree + ".exe", examples: examples, isReleased: true}
	current = build{tree: ".", binary: filepath.Join(scratch, "fwpkg.exe"), examples: examples}
	for _, b := range []build{released, current} {
		if _, err := tool(b.tree, "go", "build", "-o", b.binary, "./cmd/fwpkg"); err != nil {
			return build{}, build{}, err
		}
	}
	return released, current, nil
}

// checkOut returns a folder of the cache that holds the files of a commit.
func checkOut(repository, commit, cache string) (string, error) {
	hash, err := tool(repository, "git", "rev-parse", "--verify", commit+"^{commit}")
	if err != nil {
		if shallow, _ := tool(repository, "git", "rev-parse", "--is-shallow-repository"); strings.TrimSpace(shallow) == "true" {
			return "", fmt.Errorf("this clone is shallow and lacks the released commit %s; run 'git fetch --unshallow'", commit)
		}
		return "", fmt.Errorf("cannot find the released commit %s; run this in a full git clone of fwpkg: %w", commit, err)
	}
	tree := filepath.Join(cache, strings.TrimSpace(hash))
	return tree, makeOnce(tree, func(draft string) error {
		archive, err := tool(repository, "git", "archive", "--format=zip", "-0", commit)
		if err != nil {
			return err
		}
		files, err := zip.NewReader(strings.NewReader(archive), int64(len(archive)))
		if err != nil {
			return err
		}
		return os.CopyFS(draft, files)
	})
}

// makeOnce makes a cached file or folder if it is missing. An interrupted run
// leaves nothing under its name, and two runs may race for it.
func makeOnce(path string, write func(draft string) error) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	folder, err := os.MkdirTemp(filepath.Dir(path), "draft-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	draft := filepath.Join(folder, "draft")
	if err := write(draft); err != nil {
		return err
	}
	if err := os.Rename(draft, path); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// tool runs git, go or apidiff in a folder and returns what it printed.
func tool(folder, name string, arguments ...string) (string, error) {
	command := exec.Command(name, arguments...)
	command.Dir = folder
	return outputOf(command)
}

func outputOf(command *exec.Cmd) (string, error) {
	// With these, packages that are the same in both trees are compiled once.
	command.Env = append(command.Environ(), "CGO_ENABLED=0", "GOWORK=off", "GOFLAGS="+os.Getenv("GOFLAGS")+" -trimpath -buildvcs=false")
	var stderr bytes.Buffer
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(command.Args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return string(output), nil
}
