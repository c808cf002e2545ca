// Package stationtest runs the real station command for tests.
package stationtest

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

const (
	// patience is generous, for a machine that runs every other test too.
	patience = 5 * time.Minute
	poll     = 5 * time.Millisecond
)

// Process is a running station. It is killed when its test ends.
type Process struct {
	*exec.Cmd
	t    testing.TB
	done chan struct{}

	mu     sync.Mutex
	passed []string
	said   strings.Builder
}

// Blinky is the source of the example, which has a serial number.
func Blinky(t testing.TB) string { return testenv.Repository(t, "testdata/blinky/fwpkg.json") }

// Start runs "fwpkg station" in folder.
func Start(t testing.TB, folder string, args ...string) *Process {
	t.Helper()
	p := &Process{Cmd: exec.Command(testenv.Binary(t), append([]string{"station"}, args...)...), t: t, done: make(chan struct{})}
	p.Dir, p.Env = folder, append(os.Environ(), testenv.Isolated(filepath.Join(folder, "home"))...)
	p.Env = append(p.Env, "TMPDIR="+folder) // a station that is killed cannot clear up
	output, input := io.Pipe()
	p.Stdout, p.Stderr = input, input
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { _ = p.Wait(); _ = input.Close() }()
	go p.read(output)
	t.Cleanup(p.Kill)
	return p
}

func (p *Process) read(output io.Reader) {
	defer close(p.done)
	for lines := bufio.NewScanner(output); lines.Scan(); {
		p.mu.Lock()
		if fields := strings.Fields(lines.Text()); len(fields) > 3 && fields[1] == "PASS" {
			p.passed = append(p.passed, fields[3])
		} else {
			p.said.WriteString(lines.Text() + "\n")
		}
		p.mu.Unlock()
	}
}

// Passed lists the units that the station has reported as passed.
func (p *Process) Passed() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clip(p.passed)
}

// Said is the rest of its output.
func (p *Process) Said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.said.String()
}

// Await waits for a condition that the station is to bring about.
func (p *Process) Await(what string, isMet func() bool) {
	p.t.Helper()
	for deadline := time.After(patience); !isMet(); {
		select {
		case <-time.After(poll):
			continue
		case <-p.done:
		case <-deadline:
		}
		if !isMet() {
			p.t.Fatalf("waited in vain for %s:\n%s", what, p.Said())
		}
	}
}

// AwaitReady waits until the slots run, and returns the page's address if there is one.
func (p *Process) AwaitReady() string {
	p.t.Helper()
	p.Await("the station to start", func() bool { return strings.Contains(p.Said(), "ready for") })
	return regexp.MustCompile(`http://\S+`).FindString(p.Said())
}

// ExitCode waits for the station to end.
func (p *Process) ExitCode() int {
	<-p.done
	return p.ProcessState.ExitCode()
}

// Kill ends the station without warning.
func (p *Process) Kill() {
	_ = p.Process.Kill()
	<-p.done
}

// Size is full under CI, and brief otherwise.
func Size(full, brief int) int {
	if os.Getenv("CI") != "" {
		return full
	}
	return brief
}
