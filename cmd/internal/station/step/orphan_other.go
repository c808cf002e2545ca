//go:build !linux && !windows

package step

import "syscall"

// endWithStation has no means to that here.
func endWithStation(*syscall.SysProcAttr) {}
