// Command dist builds a release: an archive for each platform, a .deb for each
// Linux one, and their checksums. The same commit and Go version give the same
// bytes. It runs from the root of the repository, through "make dist".
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const allPlatforms = "linux/amd64,linux/arm64,linux/arm,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

func main() {
	fwpkg := flag.String("fwpkg", "bin/fwpkg", "a build for this machine, which gives the version, man page and completions")
	out := flag.String("out", "dist", "the folder to write to")
	platforms := flag.String("platforms", allPlatforms, "what to build for")
	flag.Parse()
	if err := run(*fwpkg, *out, strings.Split(*platforms, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(fwpkg, out string, platforms []string) error {
	release, err := prepare(fwpkg)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums strings.Builder
	for _, name := range platforms {
		system, architecture, _ := strings.Cut(name, "/")
		downloads, err := release.downloads(platform{system, architecture})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		for _, download := range downloads {
			path := filepath.Join(out, download.name)
			if err := os.WriteFile(path, download.content, 0o644); err != nil {
				return err
			}
			fmt.Println(path)
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(download.content), download.name)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o644)
}

// output runs a program with extra variables and returns what it printed.
func output(variables []string, program string, arguments ...string) ([]byte, error) {
	command := exec.Command(program, arguments...)
	command.Env = slices.Concat(os.Environ(), variables)
	command.Stderr = os.Stderr
	printed, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", program, strings.Join(arguments, " "), err)
	}
	return printed, nil
}
