package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
)

// event is one line of "go test -json".
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

type totals struct{ passed, failed, skipped int }

// testName identifies a test; an empty test stands for its package.
type testName struct{ pkg, test string }

type reporter struct {
	totals
	out     io.Writer
	running map[testName][]string // output so far
	skips   map[string][]string   // tests by reason
}

func report(events io.Reader, out io.Writer) (totals, error) {
	r := reporter{out: out, running: map[testName][]string{}, skips: map[string][]string{}}
	for decoder := json.NewDecoder(events); ; {
		var next event
		if err := decoder.Decode(&next); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			_, _ = io.Copy(out, events) // or go test would block on the pipe
			return r.totals, err
		}
		r.handle(next)
	}
	for _, reason := range slices.Sorted(maps.Keys(r.skips)) {
		r.printf("skipped, %s\n    %s\n", reason, strings.Join(r.skips[reason], "\n    "))
	}
	r.printf("%d passed, %d failed, %d skipped\n", r.passed, r.failed, r.skipped)
	return r.totals, nil
}

func (r *reporter) handle(e event) {
	name := testName{e.Package, e.Test}
	switch e.Action {
	case "build-output":
		r.printf("%s", e.Output)
	case "output":
		r.running[name] = append(r.running[name], e.Output)
	case "pass", "fail", "skip":
		if e.Test == "" {
			r.endPackage(e)
		} else {
			r.endTest(e, r.running[name])
		}
		delete(r.running, name)
	}
}

func (r *reporter) endTest(e event, output []string) {
	switch e.Action {
	case "pass":
		r.passed++
	case "fail":
		r.failed++
		r.printf("%s", strings.Join(output, ""))
	case "skip":
		r.skipped++
		reason := skipReason(output)
		r.skips[reason] = append(r.skips[reason], path.Base(e.Package)+"."+e.Test)
	}
}

func (r *reporter) endPackage(e event) {
	switch e.Action {
	case "pass":
		r.printf("ok   %s %.1fs\n", e.Package, e.Elapsed)
	case "fail":
		// A panic or a timeout leaves its trace with a test that never ended.
		for name, output := range r.running {
			if name.pkg == e.Package {
				r.printf("%s", strings.Join(output, ""))
			}
		}
	}
}

var skipMessage = regexp.MustCompile(`missing: .*`)

func skipReason(output []string) string {
	if reason := skipMessage.FindString(strings.Join(output, "")); reason != "" {
		return reason
	}
	// The message given to t.Skip comes just before the closing "--- SKIP" line.
	if len(output) > 2 {
		return strings.TrimSpace(output[len(output)-2])
	}
	return "no reason given"
}

func (r *reporter) printf(format string, args ...any) { _, _ = fmt.Fprintf(r.out, format, args...) }
