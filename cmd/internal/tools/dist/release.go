package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// file is a download, or a file inside one.
type file struct {
	name       string
	content    []byte
	executable bool
}

func (f file) mode() fs.FileMode {
	if f.executable {
		return 0o755
	}
	return 0o644
}

type platform struct{ system, architecture string }

// variables pin everything in the environment that would change the binary.
func (p platform) variables() []string {
	return []string{
		"GOOS=" + p.system, "GOARCH=" + p.architecture, "CGO_ENABLED=0", "GOFLAGS=", "GOEXPERIMENT=",
		"GOAMD64=v1", "GOARM64=v8.0", "GOARM=6", // the oldest Raspberry Pi makes a fine station
	}
}

// release is what all platforms share.
type release struct {
	version     string
	hasCheckout bool
	time        time.Time
	files       []file
}

func prepare(fwpkg string) (*release, error) {
	printed, err := output(nil, fwpkg, "--version", "--json")
	if err != nil {
		return nil, err
	}
	var build struct{ Version, Commit string }
	if err := json.Unmarshal(printed, &build); err != nil {
		return nil, err
	}
	if build.Version == "unversioned" {
		return nil, errors.New("this is no git checkout, so name the version: make dist VERSION=1.2.3")
	}
	r := &release{version: build.Version, hasCheckout: build.Commit != ""}
	if r.time, err = sourceTime(r.hasCheckout); err != nil {
		return nil, err
	}
	r.files, err = documents(fwpkg)
	return r, err
}

// sourceTime dates every file: SOURCE_DATE_EPOCH, else the commit's time, else
// the first year that a zip file can hold.
func sourceTime(hasCheckout bool) (time.Time, error) {
	epoch := os.Getenv("SOURCE_DATE_EPOCH")
	if epoch == "" && !hasCheckout {
		return time.Date(1980, 1, 2, 0, 0, 0, 0, time.UTC), nil
	}
	if epoch == "" {
		printed, err := output(nil, "git", "log", "-1", "--no-show-signature", "--format=%ct")
		if err != nil {
			return time.Time{}, err
		}
		epoch = strings.TrimSpace(string(printed))
	}
	seconds, err := strconv.ParseInt(epoch, 10, 64)
	return time.Unix(seconds, 0).UTC(), err
}

// documents gathers the manual, the udev rules, the man page and the completions.
func documents(fwpkg string) ([]file, error) {
	var files []file
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/*/*.md", "docs/*/*.png", "packaging/*.rules"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			content, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			files = append(files, file{name: strings.Replace(filepath.ToSlash(path), "packaging/", "udev/", 1), content: content})
		}
	}
	for _, generated := range [][]string{
		{"man/fwpkg.1", "man"},
		{"completions/fwpkg.bash", "completion", "bash"},
		{"completions/_fwpkg", "completion", "zsh"},
		{"completions/fwpkg.fish", "completion", "fish"},
	} {
		content, err := output(nil, fwpkg, generated[1:]...)
		if err != nil {
			return nil, err
		}
		files = append(files, file{name: generated[0], content: content})
	}
	return files, nil
}

// downloads builds fwpkg for one platform and packs it.
func (r *release) downloads(p platform) ([]file, error) {
	binary, err := r.compile(p)
	if err != nil {
		return nil, err
	}
	notices, err := licenceNotices(p)
	if err != nil {
		return nil, err
	}
	files := slices.Concat([]file{binary, notices}, r.files)
	if p.system != "linux" {
		files = slices.DeleteFunc(files, func(f file) bool { return strings.HasPrefix(f.name, "udev/") })
	}
	folder := fmt.Sprintf("fwpkg_%s_%s_%s", r.version, p.system, p.architecture)
	pack := tarball
	if p.system == "windows" {
		pack = zipArchive
	}
	archive, err := pack(folder, files, r.time)
	if err != nil || p.system != "linux" {
		return []file{archive}, err
	}
	deb, err := r.debianPackage(p, files)
	return []file{archive, deb}, err
}

func (r *release) compile(p platform) (file, error) {
	binary := file{name: "fwpkg", executable: true}
	if p.system == "windows" {
		binary.name += ".exe"
	}
	folder, err := os.MkdirTemp("", "fwpkg-dist")
	if err != nil {
		return file{}, err
	}
	defer os.RemoveAll(folder)
	path := filepath.Join(folder, binary.name)
	_, err = output(p.variables(), "go", "build", "-trimpath", "-buildvcs="+strconv.FormatBool(r.hasCheckout),
		"-ldflags=-s -w -X main.releaseVersion="+r.version, "-o", path, "./cmd/fwpkg")
	if err == nil {
		binary.content, err = os.ReadFile(path)
	}
	return binary, err
}
