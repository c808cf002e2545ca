package main

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

const (
	module         = "github.com/fwpkg/fwpkg"
	apidiffVersion = "v0.0.0-20261121134650-e1094eeca1b5"
)

func compareAPI(cache string, released, current build) verdict {
	breaks, err := incompatibleChanges(cache, released, current)
	return verdict{name: "Go API", extent: "apidiff", breaks: breaks, err: err}
}

// incompatibleChanges asks apidiff, which leaves internal packages out by itself.
func incompatibleChanges(cache string, released, current build) ([]string, error) {
	// apidiff reads the compiler's export data, so it is built anew for each Go.
	folder := filepath.Join(cache, "apidiff-"+apidiffVersion+"-"+runtime.Version())
	err := makeOnce(folder, func(draft string) error {
		install := exec.Command("go", "install", "golang.org/x/exp/cmd/apidiff@"+apidiffVersion)
		install.Env = append(install.Environ(), "GOBIN="+draft)
		_, err := outputOf(install)
		return err
	})
	if err != nil {
		return nil, err
	}
	apidiff := filepath.Join(folder, "apidiff")
	releasedAPI := filepath.Join(folder, filepath.Base(released.tree)+".api")
	err = makeOnce(releasedAPI, func(draft string) error {
		_, err := tool(released.tree, apidiff, "-m", "-w", draft, module)
		return err
	})
	if err != nil {
		return nil, err
	}
	// Its exit status is 0 whatever it finds.
	changes, err := tool(current.tree, apidiff, "-m", "-incompatible", releasedAPI, module)
	var breaks []string
	for line := range strings.Lines(changes) {
		breaks = append(breaks, strings.TrimPrefix(strings.TrimSpace(line), "- "))
	}
	return breaks, err
}
