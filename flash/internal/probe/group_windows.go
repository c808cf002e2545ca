package probe

import "syscall"

// ownGroup keeps Ctrl-C from OpenOCD: a station lets the units in work finish.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
