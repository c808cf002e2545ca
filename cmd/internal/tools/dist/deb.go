package main

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strconv"
)

// nfpm is run by version, which keeps its many dependencies out of go.mod.
const nfpm = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"

// installed moves a file of the archive to where Debian wants it.
func installed(f file) file {
	switch {
	case f.executable:
		f.name = "usr/bin/" + f.name
	case f.name == "man/fwpkg.1":
		f.name, f.content = "usr/share/man/man1/fwpkg.1.gz", gzipped(f.content)
	case f.name == "completions/fwpkg.bash":
		f.name = "usr/share/bash-completion/completions/fwpkg"
	case f.name == "completions/_fwpkg":
		f.name = "usr/share/zsh/vendor-completions/_fwpkg"
	case f.name == "completions/fwpkg.fish":
		f.name = "usr/share/fish/vendor_completions.d/fwpkg.fish"
	case path.Dir(f.name) == "udev":
		f.name = "lib/udev/rules.d/" + path.Base(f.name)
	default:
		f.name = "usr/share/doc/fwpkg/" + f.name
	}
	return f
}

// debianPackage has nfpm pack the files, as packaging/nfpm.yaml describes.
func (r *release) debianPackage(p platform, files []file) (file, error) {
	folder, err := os.MkdirTemp("", "fwpkg-deb")
	if err != nil {
		return file{}, err
	}
	defer os.RemoveAll(folder)
	config, err := os.ReadFile("packaging/nfpm.yaml")
	if err != nil {
		return file{}, err
	}
	config = append(config, "contents:\n"...)
	for i, f := range files {
		f = installed(f)
		staged := filepath.Join(folder, strconv.Itoa(i))
		if err := os.WriteFile(staged, f.content, 0o600); err != nil {
			return file{}, err
		}
		config = fmt.Appendf(config, "  - {src: %q, dst: %q, file_info: {mode: %#o}}\n", staged, "/"+f.name, f.mode())
	}
	configPath, packed := filepath.Join(folder, "nfpm.yaml"), filepath.Join(folder, "packed.deb")
	if err := os.WriteFile(configPath, config, 0o600); err != nil {
		return file{}, err
	}
	architecture := p.architecture
	if architecture == "arm" {
		architecture = "armhf"
	}
	variables := []string{"VERSION=" + r.version, "ARCH=" + architecture, fmt.Sprint("SOURCE_DATE_EPOCH=", r.time.Unix())}
	if _, err := output(variables, "go", "run", nfpm, "package", "--config", configPath, "--target", packed); err != nil {
		return file{}, err
	}
	content, err := os.ReadFile(packed)
	return file{name: fmt.Sprintf("fwpkg_%s_%s.deb", r.version, architecture), content: content}, err
}
