package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// migration is a row of docs/guides/migrating.md: another tool's command, and ours.
type migration struct{ theirs, ours []string }

func migrations(t *testing.T) []migration {
	page, err := os.ReadFile(testenv.Repository(t, "docs/guides/migrating.md"))
	if err != nil {
		t.Fatal(err)
	}
	var rows []migration
	for _, match := range regexp.MustCompile("(?m)^\\| `([^`]+)`[^|]*\\| `(fwpkg [^`]+)` \\|").FindAllStringSubmatch(string(page), -1) {
		rows = append(rows, migration{strings.Fields(match[1]), strings.Fields(match[2])})
	}
	if len(rows) < 40 {
		t.Fatalf("found only %d rows", len(rows))
	}
	return rows
}

// sampleFiles is a folder with the files that the page names.
type sampleFiles string

func newSampleFiles(t *testing.T) sampleFiles {
	w := sampleFiles(t.TempDir())
	program, err := os.ReadFile(testenv.Repository(t, "testdata/blinky/build/debug/blinky.elf"))
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string][]byte{
		"app.elf": program, "settings.bin": []byte("\x01\x02\x03\x04"), "options.bin": []byte("\xEC\xAA\x13\x55"),
	} {
		if err := os.WriteFile(filepath.Join(string(w), name), content, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, arguments := range []string{
		"app.elf -o app.hex", "app.elf -o app.bin", "app.elf -o app.srec", "app.elf -o app.dfu", "app.elf -o boot.hex",
		"app.bin@0 -o sketch.hex", "app.bin@0 -o sketch.bin", "settings.bin@0 -o sketch.eep", "settings.bin@0x0800F000 -o settings.hex",
	} {
		w.run(t, strings.Fields("fwpkg compose "+arguments)...)
	}
	return w
}

func (w sampleFiles) run(t *testing.T, words ...string) {
	t.Helper()
	command := exec.Command(words[0], words[1:]...)
	command.Dir, command.Env = string(w), append(os.Environ(), testenv.Isolated(string(w))...)
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, output)
	}
}

func (w sampleFiles) read(t *testing.T, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(string(w), name))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestMigratedCommandsRunOnTheSimulator(t *testing.T) {
	t.Parallel()
	w := newSampleFiles(t)
	for _, row := range migrations(t) {
		words := row.ours
		if words[1] == "devices" || slices.Contains(words, "sketch.elf") {
			continue // one looks at the real ports, and the other needs the corpus
		}
		if board := slices.Index(words, "--board"); board >= 0 {
			// Each board has one chip, so that a row can verify what the one before wrote.
			port := "sim:" + words[board+1] + ".sim"
			if given := slices.Index(words, "--port"); given >= 0 {
				if strings.HasPrefix(words[given+1], "usb") {
					port += ",protocol=dfu"
				} else if strings.HasPrefix(words[given+1], "gdb:") || strings.HasPrefix(words[given+1], "openocd:") {
					port += ",protocol=gdb"
				}
				words = slices.Delete(words, given, given+2)
			}
			words = append(words, "--port", port)
		}
		w.run(t, words...)
	}
}

func TestMigratedConversionsGiveThePeersBytes(t *testing.T) {
	t.Parallel()
	w := newSampleFiles(t)
	if err := os.Symlink(testenv.Shared(t, "corpus/toolchains/avr-nixie-eeprom.elf"), filepath.Join(string(w), "sketch.elf")); err != nil {
		t.Fatal(err)
	}
	for _, row := range migrations(t) {
		output := row.ours[len(row.ours)-1]
		if !strings.HasPrefix(output, "out.") {
			continue
		}
		if row.theirs[0] == "avr-objcopy" { // any objcopy can read the sections
			row.theirs = slices.Concat([]string{"objcopy", "-I", "elf32-little"}, row.theirs[1:])
		}
		testenv.Tool(t, row.theirs[0])
		theirs := "their-" + output
		row.theirs[slices.Index(row.theirs, output)] = theirs
		w.run(t, row.theirs...)
		w.run(t, row.ours...)
		if output != "out.bin" {
			w.run(t, "fwpkg", "diff", theirs, output)
		} else if !bytes.Equal(w.read(t, theirs), w.read(t, output)) {
			t.Errorf("%q and %q write different files", row.theirs, row.ours)
		}
	}
}
