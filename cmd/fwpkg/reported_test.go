package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// reportedAnswers puts the index's right answers, which are words, as an exit
// status and a pattern. It is matched against standard error and then standard output.
var reportedAnswers = map[string]struct {
	status  int
	pattern string
}{
	"keil-packed.elf":    {2, `"fw_version" lies in RAM .* compressed`},
	"ti-data.elf":        {2, `"fw_version" lies in RAM at 0x20000004`},
	"pic16.elf":          {2, `PIC16, whose addresses count 16-bit words`},
	"pic24.elf":          {2, `PIC24 or dsPIC, whose addresses count 16-bit words`},
	"pic16-adjacent.elf": {2, `PIC16, whose addresses count 16-bit words`},
	"pic32.elf":          {0, `warning: .* 0x9D000000 here is at the physical address 0x1D000000`},
	"segment-only.elf":   {0, `warning: .* 16 bytes at 0x10000010 are in a segment but in no section`},
	"data-after-end.hex": {0, `warning: .* \(16 bytes from 0x20000000\) .* 16 B in 1 segment.*0x00000000 +0x00000010`},
	"trailing-name.hex":  {0, `warning: .*"widget_rev3-full".* 12 B in 1 segment.*0x00000000 +0x0000000C`},
	"rp2350-joined.uf2":  {0, `^[^\n]*768 B in 2 segments.*0x10000000 +0x10000100.*0x10200000 +0x10200200`},
	"avr-signature.elf":  {0, `\b4 B\b.*verified`},
	"symtab-link.elf":    {0, `warning: .*symbol table.*:020000040800F2\n:10000000`},
	"diff-a.elf":         {1, `\.text +1 B changed +0x08000007\.\.0x08000008\n`},
	"word-addressed.hex": {2, `seem to count 16-bit words`},
	"verilog.hex":        {2, `looks like Verilog hex`},
}

func TestReportedFiles(t *testing.T) {
	t.Parallel()
	folder := testenv.Shared(t, "corpus/reported")
	index, err := os.ReadFile(filepath.Join(folder, "index.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(string(index)), "\n")[1:]
	if len(lines) < len(reportedAnswers) {
		t.Fatalf("the index has only %d rows", len(lines))
	}
	for _, line := range lines {
		row := strings.Split(line, "\t")
		t.Run(row[0], func(t *testing.T) {
			want, known := reportedAnswers[row[0]]
			if !known {
				t.Fatalf("no test yet for: %s", row[2])
			}
			required, optional, _ := strings.Cut(strings.TrimSuffix(row[1], "]"), "[")
			for _, command := range slices.Compact([]string{required, required + optional}) {
				if status, output := runReported(t, folder, command); status != want.status || !regexp.MustCompile("(?s)"+want.pattern).MatchString(output) {
					t.Errorf("%s: status %d, want %d and %q in:\n%s", command, status, want.status, want.pattern, output)
				}
			}
		})
	}
}

// runReported runs a command of the index, and checks that a refusal leaves no output behind.
func runReported(t *testing.T, folder, command string) (status int, output string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out")
	words := strings.Fields(command)
	if i := slices.Index(words, "OUT"); i >= 0 {
		words[i] = out
	}
	var stdout, stderr strings.Builder
	run := exec.CommandContext(t.Context(), "fwpkg", words[1:]...)
	run.Dir, run.Env, run.Stdout, run.Stderr = folder, append(os.Environ(), testenv.Isolated(t.TempDir())...), &stdout, &stderr
	if err := run.Run(); run.ProcessState == nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(out); err == nil && !run.ProcessState.Success() {
		t.Errorf("%s failed, and wrote its output", command)
	}
	return run.ProcessState.ExitCode(), stderr.String() + stdout.String()
}
