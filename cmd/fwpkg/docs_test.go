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

// manualPages maps the path of the README and of each page in docs to its text.
func manualPages(t *testing.T) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob(testenv.Repository(t, "docs/*.md"))
	sorted, _ := filepath.Glob(testenv.Repository(t, "docs/*/*.md"))
	pages := map[string]string{}
	for _, path := range slices.Concat(paths, sorted, []string{testenv.Repository(t, "README.md")}) {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		pages[path] = string(text)
	}
	return pages
}

var consoleBlock = regexp.MustCompile("(?ms)^```console\n(.*?)^```")

// typedCommands are the lines behind "$ " in a page's console blocks.
func typedCommands(page string) []string {
	var commands []string
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for line := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", " ")) {
			if command, typed := strings.CutPrefix(line, "$ "); typed {
				commands = append(commands, command)
			}
		}
	}
	return commands
}

// TestManualCommandsRun types each page's commands into one shell, beside a
// fresh copy of testdata.
func TestManualCommandsRun(t *testing.T) {
	t.Parallel()
	for path, page := range manualPages(t) {
		commands := typedCommands(page)
		if len(commands) == 0 {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			for _, command := range commands {
				if program := strings.Fields(command)[0]; slices.Contains([]string{"git", "minisign", "srec_cat"}, program) {
					testenv.Tool(t, program)
				}
			}
			folder := t.TempDir()
			copyTestdata(t, ".", filepath.Join(folder, "testdata"))
			shell := exec.CommandContext(t.Context(), testenv.Tool(t, "bash"), "-euxo", "pipefail", "-c", strings.Join(commands, ""))
			shell.Dir = folder
			shell.Env = slices.Concat(os.Environ(), testenv.Isolated(folder), []string{"HOME=" + folder})
			if output, err := shell.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, output)
			}
		})
	}
}

var shownCommand = regexp.MustCompile("(?m)(?:^\\s*(?:\\$ |- |-? ?run: )?|`)fwpkg ([a-z]+(?: [^`|;&>#\n]*)?)(?:[`|;&>#]|$)")

var shownFlag = regexp.MustCompile(`^--?([^-=][^=]*)`)

// TestManualUsesRealFlags covers the commands that need hardware or a server too.
func TestManualUsesRealFlags(t *testing.T) {
	t.Parallel()
	checked := 0
	for path, page := range manualPages(t) {
		for _, match := range shownCommand.FindAllStringSubmatch(strings.ReplaceAll(page, "\\\n", " "), -1) {
			words := strings.Fields(match[1])
			chosen, err := program().Find(words[0])
			if err != nil {
				continue // a sentence that begins with the product's name
			}
			for _, word := range words[1:] {
				if flag := shownFlag.FindStringSubmatch(word); flag != nil && !strings.HasPrefix(flag[1], "0") && chosen.Flag(flag[1]) == nil {
					t.Errorf("%s: fwpkg %s has no flag %s", filepath.Base(path), chosen.Name, word)
				}
			}
			checked++
		}
	}
	if checked == 0 {
		t.Error("found no commands in the manual")
	}
}

var (
	markdownLink = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestManualLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	pages := manualPages(t)
	readme := pages[testenv.Repository(t, "README.md")]
	for path, page := range pages {
		name, _ := filepath.Rel(testenv.Repository(t, "."), path)
		if name != "README.md" && !strings.Contains(readme, filepath.ToSlash(name)) {
			t.Errorf("the README does not list %s", name)
		}
		for _, link := range markdownLink.FindAllStringSubmatch(page, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil || link[2] != "" && !hasAnchor(pages[target], link[2]) {
				t.Errorf("%s: the link %s leads nowhere", filepath.Base(path), link[0][1:])
			}
		}
	}
}

func hasAnchor(page, anchor string) bool {
	return slices.ContainsFunc(heading.FindAllStringSubmatch(page, -1), func(match []string) bool {
		return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-") == anchor
	})
}
