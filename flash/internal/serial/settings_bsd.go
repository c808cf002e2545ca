//go:build unix && !linux

package serial

import "golang.org/x/sys/unix"

// The requests for a terminal's settings.
const getSettings, setSettings = unix.TIOCGETA, unix.TIOCSETA
