//go:build !linux

package filelock

// IsHeld would report a lock on a file without opening the file. Only Linux tells.
func IsHeld(string) bool { return false }
