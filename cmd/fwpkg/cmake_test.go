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

// After the manual's CMake recipe, the commands that a person types find the package that the build stamped.
func TestCMakeRecipe(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "cmake")
	recipe := regexp.MustCompile("(?s)```cmake\n(.*?)```").FindStringSubmatch(manualPages(t)[testenv.Repository(t, "docs/guides/ci.md")])[1]
	folder := filepath.Join(t.TempDir(), "my project")
	copyTestdata(t, "blinky", folder)
	// An imported target stands in for the cross compiler.
	const project = `cmake_minimum_required(VERSION 3.16)
project(blinky VERSION 9.9.9 LANGUAGES NONE)
add_executable(blinky IMPORTED)
set_target_properties(blinky PROPERTIES IMPORTED_LOCATION "${CMAKE_SOURCE_DIR}/build/release/blinky.elf")
`
	if err := os.WriteFile(filepath.Join(folder, "CMakeLists.txt"), []byte(project+recipe), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, step := range [][2]string{
		{"cmake -B out -DCMAKE_BUILD_TYPE=Release", ""},
		{"cmake --build out", "stamped blinky@1.4.0 (release)"},
		{"fwpkg verify blinky", "blinky@1.4.0 (release)"},
		{"fwpkg flash --variant release", "blinky@1.4.0 (release)"},
		{"cmake --build out --target flash", "blinky@1.4.0 (release)"},
	} {
		words := strings.Fields(step[0])
		command := exec.CommandContext(t.Context(), words[0], words[1:]...)
		command.Dir = folder
		command.Env = slices.Concat(os.Environ(), testenv.Isolated(t.TempDir()), []string{"FWPKG_PORT=sim"})
		if output, err := command.CombinedOutput(); err != nil || !strings.Contains(string(output), step[1]) {
			t.Fatalf("%s: %v, want %q in:\n%s", step[0], err, step[1], output)
		}
	}
}
