package outfile

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// CreateTrace makes the file of a trace, which only its owner can read. Unlike
// other outputs it grows in place, so as to outlast a crash. It replaces nothing
// but an earlier trace or an empty file, and is none of the command's other files.
func CreateTrace(path string, others []string) (*os.File, error) {
	const hint = "give --trace a new name, such as fwpkg.trace"
	info, err := os.Lstat(path)
	exists := err == nil
	// A port would be disturbed, and a pipe that nobody reads would stop the flash.
	if path == "" || path == Stdout || exists && !info.Mode().IsRegular() {
		return nil, problem.BadInput("usage", "a trace goes into a plain file, which %q is not", path).WithHint(hint)
	}
	if exists && info.Size() > 0 && string(readUpTo(path, int64(len(connect.TraceSignature)))) != connect.TraceSignature {
		return nil, problem.Refused("would-overwrite", "%s is %s, which is not overwritten", path, cmp.Or(preciousContent(path), "no earlier trace")).WithHint(hint)
	}
	for _, other := range append([]string{deploy.SourceName}, others...) {
		if isSamePlace(path, other) {
			return nil, problem.BadInput("usage", "%s cannot be the trace, as the command has another use for it", path).WithHint(hint)
		}
	}
	if exists {
		// A new file has no other names, readers or permissions.
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

// isSamePlace is IsSameFile for files that may not be there yet, on a disk that may ignore case.
func isSamePlace(a, b string) bool {
	return IsSameFile(a, b) || strings.EqualFold(filepath.Base(a), filepath.Base(b)) && IsSameFile(filepath.Dir(a), filepath.Dir(b))
}
