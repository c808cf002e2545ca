//go:build unix

package serial

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/fwpkg/fwpkg/flash/internal/filelock"
)

// claim locks the device node before its settings are touched. The terminal's
// own exclusive mode would not stop root.
func claim(name string) (io.Closer, error) {
	node, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NOCTTY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err := filelock.Try(node.Fd()); err != nil {
		_ = node.Close()
		return nil, err
	}
	return node, nil
}

func isPseudoTerminal(name string) bool {
	path, _ := filepath.EvalSymlinks(name)
	return strings.HasPrefix(path, "/dev/pts/")
}

// Exists reports whether a port is there, without opening it.
func Exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}
