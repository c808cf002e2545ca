// Package statefolder finds the user's folder for what fwpkg must not lose.
package statefolder

import (
	"os"
	"path/filepath"
	"runtime"
)

// Path is $FWPKG_STATE, or else the system's place for application state. It is
// not the cache: what it holds cannot be made again. It may not exist yet.
func Path() (string, error) {
	if folder := os.Getenv("FWPKG_STATE"); folder != "" {
		return folder, nil
	}
	if runtime.GOOS != "linux" {
		folder, err := os.UserConfigDir()
		return filepath.Join(folder, "fwpkg"), err
	}
	if folder := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(folder) {
		return filepath.Join(folder, "fwpkg"), nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "fwpkg"), err
}
