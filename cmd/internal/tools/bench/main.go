// Bench times whole fwpkg commands beside the tools that they replace, and
// prints the figures as Markdown.
//
//	go run ./cmd/internal/tools/bench [-runs N] [SUITE...]
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// suites holds the groups of measurements by name.
var suites = map[string]func(*bench) error{
	"files": benchFiles, "scaling": benchScaling, "flashing": benchFlashing, "dfu": benchDFU, "pico": benchPico, "esp": benchESP, "ledger": benchLedger,
}

// bench is what a suite works with.
type bench struct {
	// fwpkg is the path of a fresh build.
	fwpkg string
	// folder is the suite's own scratch folder, in which commands run.
	folder string
	runs   int
}

func main() {
	if len(os.Args) > 2 && os.Args[1] == launchWord {
		os.Exit(launch(os.Args[2:]))
	}
	runs := flag.Int("runs", 9, "timed runs of each command")
	flag.Parse()
	if err := runSuites(flag.Args(), max(*runs, 1)); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func runSuites(names []string, runs int) error {
	known := slices.Sorted(maps.Keys(suites))
	if len(names) == 0 {
		names = known
	}
	for _, name := range names {
		if suites[name] == nil {
			return fmt.Errorf("unknown suite %q; choose from: %s", name, strings.Join(known, ", "))
		}
	}
	scratch, err := os.MkdirTemp("", "fwpkg-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	binary, err := build(scratch)
	if err != nil {
		return err
	}
	fmt.Printf("%s/%s, %d cores, %s; medians of %d alternating runs\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), runs)
	for _, name := range names {
		folder, err := os.MkdirTemp(scratch, name)
		if err != nil {
			return err
		}
		fmt.Printf("\n## %s\n", name)
		if err := suites[name](&bench{binary, folder, runs}); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := os.RemoveAll(folder); err != nil {
			return err
		}
	}
	return nil
}

// build compiles fwpkg as it is released.
func build(folder string) (string, error) {
	binary := filepath.Join(folder, "fwpkg")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	compiler := exec.Command("go", "build", "-o", binary, "github.com/fwpkg/fwpkg/cmd/fwpkg")
	compiler.Env = append(os.Environ(), "CGO_ENABLED=0")
	compiler.Stderr = os.Stderr
	return binary, compiler.Run()
}

// path names a file in the suite's folder.
func (b *bench) path(name string) string { return filepath.Join(b.folder, name) }

// installed reports whether a peer is there, and says so in the output if not.
func installed(tool string) bool {
	_, err := exec.LookPath(tool)
	if err != nil {
		fmt.Fprintf(os.Stderr, "bench: %s is not installed, and is left out\n", tool)
	}
	return err == nil
}

// heading starts a Markdown table.
func heading(columns ...string) {
	fmt.Println()
	row(columns...)
	fmt.Println("|" + strings.Repeat("---|", len(columns)))
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }
