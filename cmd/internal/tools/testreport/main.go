// Command testreport runs "go test" with its arguments and prints what matters:
// a line for each package, the output of failures, and every skipped test with
// its reason. When CI is set, a skipped test fails the run.
package main

import (
	"fmt"
	"os"
	"os/exec"
)

// A loaded machine under the race detector needs far more than go test's ten minutes.
const packageTimeout = "40m"

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "testreport:", err)
		os.Exit(1)
	}
}

func run(arguments []string) error {
	// No cached results: many tests run a binary that the cache knows nothing of.
	test := exec.Command("go", append([]string{"test", "-json", "-count=1", "-timeout=" + packageTimeout}, arguments...)...)
	test.Stderr = os.Stderr
	events, err := test.StdoutPipe()
	if err != nil {
		return err
	}
	if err := test.Start(); err != nil {
		return err
	}
	totals, readErr := report(events, os.Stdout)
	if err := test.Wait(); err != nil {
		return fmt.Errorf("go test: %w", err)
	}
	if totals.skipped > 0 && os.Getenv("CI") != "" {
		return fmt.Errorf("%d tests were skipped, and CI must run them all", totals.skipped)
	}
	return readErr
}
