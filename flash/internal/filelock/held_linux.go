package filelock

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// IsHeld reports a lock on a file without opening the file, for a device on which
// opening has an effect. It misses a lock that is taken at this very moment or in
// another container, so only Try can say that the file is free.
func IsHeld(path string) bool {
	var status unix.Stat_t
	if unix.Stat(path, &status) != nil {
		return false
	}
	file := fmt.Sprintf("%02x:%02x:%d", unix.Major(status.Dev), unix.Minor(status.Dev), status.Ino)
	locks, _ := os.ReadFile("/proc/locks")
	for line := range strings.Lines(string(locks)) {
		if words := strings.Fields(line); slices.Contains(words, "FLOCK") && slices.Contains(words, file) {
			return true
		}
	}
	return false
}
