package drive

import (
	"strings"

	"golang.org/x/sys/unix"
)

// mounted passes over network volumes, since a look at one may hang.
func mounted() ([]string, error) {
	count, err := unix.Getfsstat(nil, unix.MNT_NOWAIT)
	if err != nil {
		return nil, err
	}
	volumes := make([]unix.Statfs_t, count)
	if count, err = unix.Getfsstat(volumes, unix.MNT_NOWAIT); err != nil {
		return nil, err
	}
	var folders []string
	for _, volume := range volumes[:count] {
		if folder := unix.ByteSliceToString(volume.Mntonname[:]); volume.Flags&unix.MNT_LOCAL != 0 && strings.HasPrefix(folder, "/Volumes/") {
			folders = append(folders, folder)
		}
	}
	return folders, nil
}
