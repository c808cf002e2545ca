//go:build unix

package filelock

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Try takes the lock without waiting. A file system without locks is no error.
func Try(descriptor uintptr) error {
	if err := unix.Flock(int(descriptor), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return ErrHeld
	}
	return nil
}

// Release gives the lock up at once. Closing alone would leave it with a child
// process that has been forked and has not started its program yet.
func Release(descriptor uintptr) { _ = unix.Flock(int(descriptor), unix.LOCK_UN) }
