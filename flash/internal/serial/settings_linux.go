package serial

import "golang.org/x/sys/unix"

// The requests for a terminal's settings.
const getSettings, setSettings = unix.TCGETS, unix.TCSETS
