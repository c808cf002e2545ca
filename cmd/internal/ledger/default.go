package ledger

import (
	"os"
	"path/filepath"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/statefolder"
)

// The default ledger is the user's and not the current folder's, or starting a
// station from another folder would start its serial numbers again. Simulated
// units have their own, so that a trial uses up no real value.
func defaultPaths() (production, simulated string, err error) {
	folder, err := statefolder.Path()
	if err != nil {
		return "", "", problem.BadInput("no-ledger", "there is no folder for the default ledger: %w", err).WithHint("name a ledger with --ledger")
	}
	return filepath.Join(folder, "ledger.db"), filepath.Join(folder, "simulated.db"), nil
}

// MakeDefault returns the default ledger's path, and makes its folder.
func MakeDefault(isSimulated bool) (string, error) {
	path, simulated, err := defaultPaths()
	if err != nil {
		return "", err
	}
	if isSimulated {
		path = simulated
	}
	return path, os.MkdirAll(filepath.Dir(path), 0o700)
}

// FindDefault returns the default ledger's path, or the simulated one's if only that exists.
func FindDefault() (string, error) {
	production, simulated, err := defaultPaths()
	for _, path := range []string{production, simulated} {
		if _, missing := os.Stat(path); missing == nil {
			return path, nil
		}
	}
	return production, err
}

// DefaultMarkFolder is for Options.MarkFolder. It is empty if the user has no state folder.
func DefaultMarkFolder() string {
	folder, err := statefolder.Path()
	if err != nil {
		return ""
	}
	return filepath.Join(folder, "marks")
}
