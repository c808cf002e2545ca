package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// Each folder has a source for a real project's post-build step, and the file that the step wrote.
func TestCorpusPipelines(t *testing.T) {
	t.Parallel()
	expected, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus/pipelines"), "*", "expected.*"))
	if len(expected) == 0 {
		t.Fatal("no pipelines")
	}
	for _, path := range expected {
		folder := filepath.Dir(path)
		t.Run(filepath.Base(folder), func(t *testing.T) {
			t.Parallel()
			output := t.TempDir()
			stamped := filepath.Join(output, "c", "1.12.3", "release")
			for _, arguments := range [][]string{{"stamp", folder, "-o", output}, {"verify", stamped}} {
				command := exec.CommandContext(t.Context(), "fwpkg", arguments...)
				command.Env = append(os.Environ(), testenv.Isolated(t.TempDir())...)
				if said, err := command.CombinedOutput(); err != nil {
					t.Fatalf("%s: %v\n%s", arguments[0], err, said)
				}
			}
			files, _ := filepath.Glob(filepath.Join(stamped, "out.*"))
			if len(files) != 1 {
				t.Fatalf("the package has the outputs %q", files)
			}
			got, _ := os.ReadFile(files[0])
			if want, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s (%d bytes) differs from %s (%d bytes): %v", filepath.Base(files[0]), len(got), path, len(want), err)
			}
		})
	}
}
