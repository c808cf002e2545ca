package main

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

func TestATraceOutlastsCtrlCAndAKill(t *testing.T) {
	for signal, ending := range map[os.Signal]string{
		os.Interrupt: `(?s) 1 \^\n.* 1 \[ close\n.*# error interrupted: .*# end of the trace\n$`,
		os.Kill:      `\[ write flash [^#]*\n$`,
	} {
		t.Run(signal.String(), func(t *testing.T) {
			w := newWorkbench(t)
			victim := w.start(w.command("flash", "--rewrite", "--port", "sim:chip.sim,pause", "--trace", "bug.trace"))
			w.awaitTrace("bug.trace", `\[ write flash`)
			if err := victim.Process.Signal(signal); err != nil || victim.Wait() == nil {
				t.Fatalf("the flash was not stopped: %v", err)
			}
			w.awaitTrace("bug.trace", ending)
			if info, err := os.Stat(filepath.Join(w.folder, "bug.trace")); err != nil || info.Mode().Perm() != 0o600 {
				t.Errorf("others can read the trace: %v, %v", info, err)
			}
		})
	}
}

func (w workbench) awaitTrace(name, pattern string) {
	w.Helper()
	wanted := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		text, _ := os.ReadFile(filepath.Join(w.folder, name))
		if wanted.Match(text) {
			return
		}
		if time.Now().After(deadline) {
			w.Fatalf("the trace lacks %s, and ends with\n%s", pattern, text[max(len(text)-1000, 0):])
		}
	}
}
