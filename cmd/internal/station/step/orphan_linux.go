package step

import "syscall"

// endWithStation tells the shell of a killed station to end, so that it starts nothing more.
func endWithStation(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGTERM }
