package outfile

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// CheckReplaceable refuses an output path whose present content cannot be made
// again: a slip of tab completion must not cost a key, a ledger or a release.
func CheckReplaceable(path string) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return problem.BadInput("usage", "the output %s is a folder", path).WithHint("name a file in it")
	case err != nil || !info.Mode().IsRegular():
		return nil //nolint:nilerr // writing will say what is wrong with the path
	}
	if what := preciousContent(path); what != "" {
		return problem.Refused("would-overwrite", "%s is %s, which is not overwritten", path, what).
			WithHint("choose another name for the output")
	}
	return nil
}

var (
	minisignFile = regexp.MustCompile(`^(untrusted comment:.*\n)?RW[A-Za-z0-9+/]{40}`)
	sourceKeys   = regexp.MustCompile(`"(artifacts|dependencies)"\s*:`)
)

func preciousContent(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil && isPackageFile(resolved) {
		return "a file of a package"
	}
	const enoughToTell = 64 << 10
	head := readUpTo(path, enoughToTell)
	text, _ := textfile.Decode(head)
	switch {
	case bytes.HasPrefix(head, []byte("SQLite format 3\x00")):
		return "a ledger or another database"
	case minisignFile.Match(text), textfile.HoldsPrivateKey(path):
		return "a key"
	case filepath.Base(path) == deploy.SourceName, isSource(text):
		return "a source"
	}
	return ""
}

// isSource tells one from a bill of materials and a bundle, which have those keys too.
func isSource(text []byte) bool {
	return sourceKeys.Match(text) && !bytes.Contains(text, []byte(`"bomFormat"`)) && !bytes.HasPrefix(text, []byte("PK"))
}

// isPackageFile looks for a metainfo.json that lists the file. A package's files
// lie beside it, or one folder down.
func isPackageFile(path string) bool {
	absolute, _ := filepath.Abs(path)
	for _, folder := range []string{filepath.Dir(absolute), filepath.Dir(filepath.Dir(absolute))} {
		manifest, err := deploy.ReadManifest(readUpTo(filepath.Join(folder, deploy.MetainfoName), deploy.MaxMetainfoSize))
		if err != nil {
			continue
		}
		name, _ := filepath.Rel(folder, absolute)
		listed := slices.ContainsFunc(manifest.Files, func(file deploy.File) bool { return file.Name == filepath.ToSlash(name) })
		if listed || name == deploy.MetainfoName || name == deploy.SignatureName {
			return true
		}
	}
	return false
}

// readUpTo gives nothing for a file that cannot be read.
func readUpTo(path string, limit int64) []byte {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	content, _ := io.ReadAll(io.LimitReader(file, limit))
	return content
}

// IsSameFile reports that an output would overwrite an input, however they are spelt.
func IsSameFile(output, input string) bool {
	a, errA := os.Stat(output)
	b, errB := os.Stat(input)
	return errA == nil && errB == nil && os.SameFile(a, b)
}
