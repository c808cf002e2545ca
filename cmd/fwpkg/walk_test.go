package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// tour is one way for a command to succeed and one to fail, in the folder that
// newWorkshop makes.
type tour struct {
	works, fails string
	status       int
}

var tours = map[string]tour{
	"init":       {"build/debug/blinky.elf -o new.json --force", "absent.elf -o new.json", 2},
	"stamp":      {"--variant release", "--variant release --name Other", 1},
	"verify":     {"blinky@1.4.0", "blinky@1.4.0 --port sim", 1},
	"inspect":    {"blinky@1.4.0", "README.md", 2},
	"diff":       {"blinky@1.4.0 kit.fwpkg", "kit.fwpkg build/debug/blinky.elf", 1},
	"compose":    {"kit.fwpkg -o all.srec", "build/debug/blinky.elf build/release/blinky.elf -o all.srec", 1},
	"bundle":     {"blinky@1.4.0 -o again.fwpkg", "blinky@9.0.0", 2},
	"keygen":     {"--no-password -o key$N", "--no-password -o release", 1},
	"sign":       {"blinky@1.4.0 --key release.key", "blinky@1.4.0 --key release.pub", 2},
	"publish":    {"kit.fwpkg --to shelf", "kit.fwpkg --to shelf --trust release.pub", 1},
	"fetch":      {"blinky@1.4.0", "absent@1.0.0", 2},
	"list":       {"blink", "--repo absent", 2},
	"status":     {"blinky@1.4.0 testing", "blinky@1.4.0 tested", 2},
	"sbom":       {"kit.fwpkg -o kit.cdx.json", "README.md", 2},
	"flash":      {"kit.fwpkg --port sim", "kit.fwpkg --port sim,unplug=1", 3},
	"read":       {"-o chip.hex -b bluepill --port sim", "-o chip.hex -b bluepill --port ./absent", 3},
	"identify":   {"--port sim", "--port sim,chip=stm32f407xg", 1},
	"devices":    {"", "surplus", 2},
	"boards":     {"bluepill", "absent.json", 2},
	"sim":        {"-b bluepill --list-faults", "-b bluepil", 2},
	"station":    {"kit.fwpkg --port sim --serial SN{n} --ledger line.db --once", "kit.fwpkg --port sim --serial SN{m} --ledger line.db --once", 2},
	"units":      {"--ledger line.db", "--ledger README.md", 2},
	"schema":     {"", "surplus", 2},
	"completion": {"zsh", "csh", 2},
	"man":        {"", "surplus", 2},
}

// workshop is a copy of the example with a package, a bundle, a key and a ledger.
type workshop string

func newWorkshop(t *testing.T) workshop {
	w := workshop(filepath.Join(t.TempDir(), "workshop"))
	copyTestdata(t, "blinky", string(w))
	for _, line := range []string{
		"stamp --variant release", "bundle blinky@1.4.0 -o kit.fwpkg", "keygen --no-password -o release", "station " + tours["station"].works,
	} {
		if ran := w.run(t, line); ran.status != 0 {
			t.Fatalf("fwpkg %s: %s", line, ran.stderr)
		}
	}
	return w
}

type finishedRun struct {
	status         int
	stdout, stderr string
}

func (w workshop) run(t *testing.T, line string) finishedRun {
	t.Helper()
	var stdout, stderr bytes.Buffer
	process := exec.CommandContext(t.Context(), "fwpkg", strings.Fields(line)...)
	process.Dir, process.Stdout, process.Stderr = string(w), &stdout, &stderr
	process.Env = append(os.Environ(), testenv.Isolated(filepath.Join(string(w), ".home"))...)
	if err := process.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	ran := finishedRun{process.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	if strings.ContainsAny(ran.stdout+ran.stderr, "\x1b\r\a") {
		t.Errorf("fwpkg %s sends control codes into a pipe", line)
	}
	for diagnostic := range strings.Lines(ran.stderr) {
		if !strings.HasPrefix(diagnostic, "fwpkg: ") && !strings.HasPrefix(diagnostic, "  ") || strings.HasSuffix(diagnostic, ".\n") {
			t.Errorf("fwpkg %s breaks the rules for messages: %q", line, diagnostic)
		}
	}
	return ran
}

// TestEveryCommand holds all commands to the same rules for help, exit statuses,
// the two streams and --json. A new command fails here until it has a tour.
func TestEveryCommand(t *testing.T) {
	t.Parallel()
	template := newWorkshop(t)
	reference := manualPages(t)[testenv.Repository(t, "docs/reference/commands.md")]
	for _, c := range allCommands() {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			w := workshop(filepath.Join(t.TempDir(), "workshop"))
			if err := os.CopyFS(string(w), os.DirFS(string(template))); err != nil {
				t.Fatal(err)
			}
			tour, toured := tours[c.Name]
			if !toured || !strings.Contains(reference, "`"+c.Name) {
				t.Fatal("the command needs a tour, and a row in docs/reference/commands.md")
			}
			checkHelp(t, w, c)
			checkFailure(t, w, c.Name+" "+tour.fails, tour.status)
			checkFailure(t, w, c.Name+" --no-such-flag", 2)
			checkSuccess(t, w, c.Name+" "+tour.works)
		})
	}
}

func checkHelp(t *testing.T, w workshop, c *cli.Command) {
	help := w.run(t, c.Name+" --help")
	if help.status != 0 || len(c.Examples) == 0 || !strings.Contains(help.stdout, c.Examples[0]) {
		t.Errorf("the help has no example:\n%s", help.stdout)
	}
	if err := c.Validate(); err != nil {
		t.Error(err)
	}
}

func checkSuccess(t *testing.T, w workshop, line string) {
	if text := w.run(t, strings.ReplaceAll(line, "$N", "1")); text.status != 0 || text.stdout == "" && line != "devices " {
		t.Errorf("fwpkg %s: exit %d, output %q, %s", line, text.status, text.stdout, text.stderr)
	}
	asJSON := w.run(t, strings.ReplaceAll(line, "$N", "2")+" --json")
	members := oneObject(t, asJSON.stdout)
	if _, failed := members["error"]; asJSON.status != 0 || failed || len(members) == 0 {
		t.Errorf("fwpkg %s --json: exit %d, %s", line, asJSON.status, asJSON.stdout)
	}
	if line == "schema " {
		return // its keys are JSON Schema's
	}
	for _, key := range jsonKey.FindAllStringSubmatch(asJSON.stdout, -1) {
		if !snakeCase.MatchString(key[1]) {
			t.Errorf("fwpkg %s --json has the key %q", line, key[1])
		}
	}
}

var (
	jsonKey   = regexp.MustCompile(`(?m)^ *"([^"]*)": `)
	snakeCase = regexp.MustCompile(`^[a-z][a-z0-9]*(_[a-z0-9]+)*$`)
	kebabCase = regexp.MustCompile(`^[a-z]+(-[a-z0-9]+)*$`)
)

func checkFailure(t *testing.T, w workshop, line string, status int) {
	text := w.run(t, line)
	if text.status != status || !strings.Contains(text.stderr, "fwpkg: error: ") || !strings.Contains(text.stderr, "fwpkg: hint: ") {
		t.Errorf("fwpkg %s: want exit %d with a cause and a next step, got %d:\n%s", line, status, text.status, text.stderr)
	}
	asJSON := w.run(t, "--json "+line)
	var failure struct {
		Code    string `json:"code"`
		Message string `json:"message"`
		Hint    string `json:"hint"`
	}
	_ = json.Unmarshal(oneObject(t, asJSON.stdout)["error"], &failure) // an empty failure is reported below
	if asJSON.status != status || !kebabCase.MatchString(failure.Code) || slices.Contains([]string{failure.Message, failure.Hint}, "") {
		t.Errorf("fwpkg --json %s: exit %d, %s", line, asJSON.status, asJSON.stdout)
	}
}

func oneObject(t *testing.T, output string) (members map[string]json.RawMessage) {
	t.Helper()
	if err := json.Unmarshal([]byte(output), &members); err != nil {
		t.Errorf("not one JSON object: %v\n%s", err, output)
	}
	return members
}
