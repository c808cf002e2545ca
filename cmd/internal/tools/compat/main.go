// Command compat fails when the working tree breaks what was written against the
// released commit. It builds both, notes the same kinds of fact about each, and
// names every fact that held only for the release. Run it from the repository's root.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
)

// releasedCommit is the one line that a new release changes.
const releasedCommit = "8232ff8"

// A check observes one side of what a build offers its users.
type check struct {
	name    string
	observe func(build) (facts, error)
}

var checks = []check{
	{"commands and flags", commandFacts},
	{"board names", boardFacts},
	{"keys of the schema", schemaFacts},
	{"JSON of the commands", sessionFacts},
	{"the station's page", pageFacts},
	{"digests of the examples", digestFacts},
}

func main() {
	if err := run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run(out io.Writer) error {
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	cache = filepath.Join(cache, "fwpkg-compat")
	scratch, err := os.MkdirTemp("", "fwpkg-compat-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	released, current, err := buildBoth(cache, scratch)
	if err != nil {
		return err
	}

	verdicts := make([]verdict, 2+len(checks))
	var group sync.WaitGroup
	group.Go(func() { verdicts[0] = compareAPI(cache, released, current) })
	group.Go(func() { verdicts[1] = compareTags(released, current) })
	for i, one := range checks {
		group.Go(func() { verdicts[2+i] = one.compare(released, current) })
	}
	group.Wait()
	return report(out, verdicts)
}

// A verdict is the outcome of one check. It passes with no breaks and no error.
type verdict struct {
	name string
	// extent says how much was compared.
	extent string
	breaks []string
	err    error
}

func (c check) compare(released, current build) verdict {
	promised, err := c.observe(released)
	if err == nil && len(promised) == 0 {
		err = errors.New("found nothing to compare")
	}
	if err != nil {
		return verdict{name: c.name, err: fmt.Errorf("the release: %w", err)}
	}
	offered, err := c.observe(current)
	if err != nil {
		return verdict{name: c.name, err: fmt.Errorf("the working tree: %w", err)}
	}
	return verdict{name: c.name, extent: fmt.Sprint(len(promised), " facts"), breaks: promised.goneFrom(offered)}
}

func report(out io.Writer, verdicts []verdict) error {
	failed := 0
	for _, v := range verdicts {
		if v.err == nil && len(v.breaks) == 0 {
			fmt.Fprintf(out, "ok    %s (%s)\n", v.name, v.extent)
			continue
		}
		failed++
		fmt.Fprintf(out, "FAIL  %s\n", v.name)
		if v.err != nil {
			fmt.Fprintf(out, "      %v\n", v.err)
		}
		for _, line := range v.breaks {
			fmt.Fprintf(out, "      %s\n", line)
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d checks failed against the release %s; docs/compatibility.md says what must stay", failed, len(verdicts), releasedCommit)
	}
	return nil
}
