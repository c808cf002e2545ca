package starter

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// searchDepth reaches build/debug/zephyr/app.elf without walking a whole SDK.
const searchDepth = 3

// Find looks for the one firmware file in and below a folder, and gives "" if
// there is none. Files that differ only in their extension count as one build,
// and so does the folder of an ESP-IDF build.
func Find(folder string) (string, error) {
	// The best comes first: only an ELF file has symbols. A .bin has no address.
	extensions := []string{".elf", ".axf", ".hex", ".ihx", ".srec", ".s19", ".mot", ".uf2", ".dfu"}
	rank := func(name string) int { return slices.Index(extensions, strings.ToLower(path.Ext(name))) }
	builds := map[string]string{}
	_ = fs.WalkDir(os.DirFS(folder), ".", func(name string, found fs.DirEntry, err error) error {
		switch stem := strings.TrimSuffix(name, path.Ext(name)); {
		case err != nil || found.IsDir() && name != "." && passedOver(name):
			return fs.SkipDir
		case found.IsDir() && isFile(filepath.Join(folder, filepath.FromSlash(name), idfbuild.FileName)):
			builds[name] = path.Join(name, idfbuild.FileName)
			return fs.SkipDir
		case !found.IsDir() && rank(name) >= 0 && (builds[stem] == "" || rank(name) < rank(builds[stem])):
			builds[stem] = name
		}
		return nil
	})
	var names []string
	for _, name := range builds {
		names = append(names, filepath.Join(folder, filepath.FromSlash(name)))
	}
	if slices.Sort(names); len(names) > 1 {
		const listed = 8
		return "", problem.BadInput("usage", "there are %d firmware files here", len(names)).
			WithHint("name the one to describe: %s", strings.Join(names[:min(len(names), listed)], ", "))
	}
	return strings.Join(names, ""), nil
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func passedOver(folder string) bool {
	name := path.Base(folder)
	return strings.Count(folder, "/") >= searchDepth || name == "dist" || name == ".git"
}
