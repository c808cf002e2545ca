// Package filelock claims an open file or device against other processes.
//
// The lock is on the caller's own handle, so it needs no second file, binds
// root like anyone else, and ends with the handle or the process.
package filelock

import "errors"

// ErrHeld says that another handle has the lock.
var ErrHeld = errors.New("locked by another program")
