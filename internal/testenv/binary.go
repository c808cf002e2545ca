package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// built remembers the binaries that this test process has brought up to date.
var built sync.Map

// Binary builds fwpkg as it is released, with the build tags given, and returns
// its path. All test packages share one copy under bin/, since linking is slow.
func Binary(t testing.TB, tags ...string) string {
	t.Helper()
	return BinaryFor(t, runtime.GOOS, tags...)
}

// BinaryFor is Binary for any operating system.
func BinaryFor(t testing.TB, system string, tags ...string) string {
	t.Helper()
	folder := Repository(t, "bin/"+strings.Join(append([]string{"test"}, tags...), "-"))
	path := filepath.Join(folder, "fwpkg")
	if system != runtime.GOOS {
		path += "-" + system
	}
	if system == "windows" {
		path += ".exe"
	}
	if _, done := built.Load(path); done {
		return path
	}
	if err := os.MkdirAll(folder, 0o755); err != nil {
		t.Fatal(err)
	}
	lock := flock.New(folder + ".lock")
	if err := lock.Lock(); err != nil {
		t.Fatal(err)
	}
	defer lock.Close()
	build := exec.Command("go", "build", "-buildvcs=false", "-tags", strings.Join(tags, ","), "-o", path, "./cmd/fwpkg")
	build.Dir = Repository(t, ".")
	build.Env = slices.Concat(startEnvironment, []string{"CGO_ENABLED=0", "GOOS=" + system})
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building fwpkg: %v\n%s", err, output)
	}
	built.Store(path, true)
	return path
}

// startEnvironment is read before any test can move HOME, and Go's caches with it.
var startEnvironment = os.Environ()

// Isolated returns the variables that keep a fwpkg process inside folder and
// away from the user's own settings. Append them to os.Environ.
func Isolated(folder string) []string {
	return []string{
		"FWPKG_CACHE=" + filepath.Join(folder, "cache"),
		"FWPKG_STATE=" + filepath.Join(folder, "state"),
		"DOCKER_CONFIG=" + filepath.Join(folder, "docker"),
		"FWPKG_PORT=", "FWPKG_REPO=", "FWPKG_TRUST=", "SOURCE_DATE_EPOCH=",
		"GORACE=atexit_sleep_ms=0", // or every process under the race detector lingers for a second
	}
}
