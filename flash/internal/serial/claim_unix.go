//go:build unix

package serial

import (
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"

	native "go.bug.st/serial"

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
	return lockedNode{node}, nil
}

type lockedNode struct{ *os.File }

func (n lockedNode) Close() error {
	filelock.Release(n.Fd())
	return n.File.Close()
}

// openNative keeps child processes from inheriting the port, and so holding it
// open. The library neither does that nor gives out its descriptor.
func openNative(name string, mode *native.Mode) (native.Port, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	port, err := native.Open(name, mode)
	if err != nil {
		return nil, err
	}
	if handle := reflect.ValueOf(port).Elem().FieldByName("handle"); handle.CanInt() {
		syscall.CloseOnExec(int(handle.Int()))
	}
	return port, nil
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
