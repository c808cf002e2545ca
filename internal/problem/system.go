package problem

import (
	"errors"
	"io/fs"
	"runtime"
	"syscall"
)

// Windows has its own numbers for a full disk.
const (
	windowsHandleDiskFull = syscall.Errno(39)
	windowsDiskFull       = syscall.Errno(112)
)

// fromSystem classifies an error that came straight from the operating system.
func fromSystem(err error) *Error {
	switch {
	case isDiskFull(err):
		return Failed("disk-full", "%w", err).WithHint("free some space, or write to another disk")
	case errors.Is(err, fs.ErrNotExist):
		return BadInput("not-found", "%w", err).WithHint("check the path and the current folder")
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return BadInput("permission", "%w", err).WithHint("check the permissions, or use another folder")
	default:
		return BadInput("error", "%w", err)
	}
}

func isDiskFull(err error) bool {
	if runtime.GOOS == "windows" {
		return errors.Is(err, windowsDiskFull) || errors.Is(err, windowsHandleDiskFull)
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}
