package filelock

import (
	"errors"
	"math"

	"golang.org/x/sys/windows"
)

// Try takes the lock without waiting. A file system without locks is no error.
func Try(handle uintptr) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	if err := windows.LockFileEx(windows.Handle(handle), flags, 0, 1, 0, beyondContent()); errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrHeld
	}
	return nil
}

// Release gives the lock up at once. After closing alone, Windows takes its time.
func Release(handle uintptr) {
	_ = windows.UnlockFileEx(windows.Handle(handle), 0, 1, 0, beyondContent())
}

// beyondContent is where the lock lies: Windows bars readers from a locked range.
func beyondContent() *windows.Overlapped { return &windows.Overlapped{OffsetHigh: math.MaxInt32} }
