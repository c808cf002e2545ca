// Package winerig runs the Windows build of fwpkg under Wine. Wine has no USB
// and no modem lines, and a read from a silent port never ends.
package winerig

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// patience includes setting Wine up, on a machine that is many times slower than an idle one.
const patience = 5 * time.Minute

// Windows is a computer whose current folder is Folder.
type Windows struct {
	Folder string
	// COM1 is the pseudo-terminal behind that port, if any. Only one run at a time may have one.
	COM1 string
}

// Run returns what fwpkg printed to both streams, and fails the test unless it ended with the status.
func (w Windows) Run(t testing.TB, status int, arguments ...string) string {
	t.Helper()
	if testenv.Linux(t); runtime.GOARCH != "amd64" {
		t.Skip("missing: x86-64")
	}
	rig := testenv.Shared(t, "rigs/wine/run")
	testenv.Tool(t, "/usr/lib/wine/wine64")
	testenv.Tool(t, "x86_64-w64-mingw32-gcc")
	line := append([]string{testenv.BinaryFor(t, "windows")}, arguments...)
	if w.COM1 != "" {
		line = append([]string{"--com1", w.COM1}, line...)
	}
	// Wine's server outlives the run, and would hold a pipe open.
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	command := exec.CommandContext(ctx, rig, line...)
	command.Dir, command.Env = w.Folder, slices.Concat(os.Environ(), testenv.Isolated(filepath.Join(w.Folder, ".home")))
	command.Stdout, command.Stderr = output, output
	err = command.Run()
	said, _ := os.ReadFile(output.Name())
	if command.ProcessState.ExitCode() != status {
		t.Fatalf("fwpkg.exe %q: %v, want the status %d:\n%s", arguments, err, status, said)
	}
	return string(said)
}
