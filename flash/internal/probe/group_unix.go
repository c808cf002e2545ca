//go:build !windows

package probe

import "syscall"

// ownGroup keeps Ctrl-C from OpenOCD: a station lets the units in work finish.
func ownGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
