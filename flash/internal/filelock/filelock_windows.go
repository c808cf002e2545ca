package filelock

import (
	"errors"
	"math"

	"golang.org/x/sys/windows"
)

// Try takes the lock without waiting. A file system without locks is no error.
func Try(handle uintptr) error {
	// Windows bars readers from a locked range, so it lies far beyond the content.
	beyond := &windows.Overlapped{OffsetHigh: math.MaxInt32}
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	if err := windows.LockFileEx(windows.Handle(handle), flags, 0, 1, 0, beyond); errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrHeld
	}
	return nil
}
