//go:build unix

package serial

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"time"

	native "go.bug.st/serial"
	"golang.org/x/sys/unix"

	"github.com/fwpkg/fwpkg/flash/internal/filelock"
)

const (
	// roomPoll is short beside the time in which a full output buffer empties.
	roomPoll = 2 * time.Millisecond
	// drainTime lets a last request out before the port is closed.
	drainTime = 500 * time.Millisecond
)

// node is a second descriptor of the port, for what the library cannot do: it
// holds the lock, and never blocks.
type node struct{ descriptor int }

// claim locks the device node before its settings are touched. The terminal's
// own exclusive mode would not stop root.
func claim(name string) (*node, error) {
	// Opening asserts DTR and RTS, which would reset the chip of whoever has the lock.
	if filelock.IsHeld(name) {
		return nil, filelock.ErrHeld
	}
	descriptor, err := unix.Open(name, unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := filelock.Try(uintptr(descriptor)); err != nil {
		_ = unix.Close(descriptor)
		return nil, err
	}
	return &node{descriptor}, nil
}

func (n *node) close() error {
	descriptor := n.descriptor
	n.descriptor = -1 // the number may be reused, and must not be closed twice
	filelock.Release(uintptr(descriptor))
	return unix.Close(descriptor)
}

// hangUpAtClose says whether the system releases DTR and RTS at the last close.
func (n *node) hangUpAtClose(hangUp bool) {
	settings, err := unix.IoctlGetTermios(n.descriptor, getSettings)
	if err != nil {
		return
	}
	if settings.Cflag &^= unix.HUPCL; hangUp {
		settings.Cflag |= unix.HUPCL
	}
	_ = unix.IoctlSetTermios(n.descriptor, setSettings, settings) // the port may have gone
}

// setLines takes one request, where the library would take two.
func (p *systemPort) setLines(lines Lines) error {
	bits, err := unix.IoctlGetInt(p.node.descriptor, unix.TIOCMGET)
	if err != nil {
		return err
	}
	if bits &^= unix.TIOCM_DTR | unix.TIOCM_RTS; lines.DTR {
		bits |= unix.TIOCM_DTR
	}
	if lines.RTS {
		bits |= unix.TIOCM_RTS
	}
	return unix.IoctlSetPointerInt(p.node.descriptor, unix.TIOCMSET, bits)
}

// drained waits a moment for the output to leave, and reports whether it has.
func (n *node) drained() bool {
	for deadline := time.Now().Add(drainTime); time.Now().Before(deadline); time.Sleep(roomPoll) {
		if queued, err := unix.IoctlGetInt(n.descriptor, unix.TIOCOUTQ); err != nil || queued == 0 {
			return true
		}
	}
	return false
}

// writeSome waits until the port takes part of data. The port gets one more try
// after the deadline, so that a stall of this process is not taken for the port's.
func (p *systemPort) writeSome(ctx context.Context, data []byte, deadline time.Time) (int, error) {
	for {
		late := time.Now().After(deadline)
		switch count, err := unix.Write(p.node.descriptor, data); {
		case count > 0:
			return count, nil
		case err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR):
			return 0, err
		case late:
			return 0, os.ErrDeadlineExceeded
		}
		if err := Sleep(ctx, roomPoll); err != nil {
			return 0, err
		}
	}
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
