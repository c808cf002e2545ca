package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var noticeName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)`)

// licenceNotices collects the licence of every module linked into the binary,
// which those licences ask to have passed on.
func licenceNotices(p platform) (file, error) {
	const template = `{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}|{{.Dir}}{{end}}{{end}}`
	listed, err := output(p.variables(), "go", "list", "-buildvcs=false", "-deps", "-f", template, "./cmd/fwpkg")
	if err != nil {
		return file{}, err
	}
	goRoot, err := output(nil, "go", "env", "GOROOT")
	if err != nil {
		return file{}, err
	}
	modules := slices.Compact(slices.Sorted(strings.Lines(string(listed))))
	notices := []byte("fwpkg is built with the software below.\n")
	for _, module := range append(modules, "Go|"+string(goRoot)) {
		name, folder, _ := strings.Cut(strings.TrimSpace(module), "|")
		entries, err := os.ReadDir(folder)
		if err != nil {
			return file{}, err
		}
		for _, entry := range entries {
			if entry.IsDir() || !noticeName.MatchString(entry.Name()) || strings.HasSuffix(entry.Name(), ".go") {
				continue
			}
			text, err := os.ReadFile(filepath.Join(folder, entry.Name()))
			if err != nil {
				return file{}, err
			}
			notices = fmt.Appendf(notices, "\n==== %s: %s\n\n%s", name, entry.Name(), text)
		}
	}
	return file{name: "THIRD-PARTY.txt", content: notices}, nil
}
