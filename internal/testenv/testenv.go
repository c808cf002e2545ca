// Package testenv finds what tests need from outside the repository. A test
// skips by name where something is missing, and fails instead when CI is set.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// SharedVariable names the folder that holds corpus/, rigs/ and package-spec.txt.
const SharedVariable = "FWPKG_TEST_SHARED"

// Missing ends a test that cannot run without the thing named.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("missing in CI: %s", what)
	}
	t.Skipf("missing: %s", what)
}

// Tool returns the path of a peer program.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name)
	}
	return path
}

// Shared returns the path of a corpus file or a rig, such as "rigs/usb/dfu".
func Shared(t testing.TB, name string) string {
	t.Helper()
	folder := os.Getenv(SharedVariable)
	path := filepath.Join(folder, filepath.FromSlash(name))
	if _, err := os.Stat(path); folder == "" || err != nil {
		Missing(t, name+" (set "+SharedVariable+")")
	}
	return path
}

// Repository returns the path of a file of this repository, such as "testdata/blinky".
func Repository(t testing.TB, name string) string {
	t.Helper()
	for folder := startFolder; ; folder = filepath.Dir(folder) {
		if _, err := os.Stat(filepath.Join(folder, "go.mod")); err == nil {
			return filepath.Join(folder, filepath.FromSlash(name))
		}
		if folder == filepath.Dir(folder) {
			t.Fatalf("no go.mod above %s", startFolder)
		}
	}
}

// startFolder is read before any test can change the working directory.
var startFolder, _ = os.Getwd()

// Linux ends a test that needs ptys, usbfs or signals as Linux has them.
func Linux(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("missing: Linux")
	}
}
