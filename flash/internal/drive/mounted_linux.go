package drive

import (
	"errors"
	"io/fs"
	"os"
	"strings"
)

func mounted() ([]string, error) {
	table, err := os.ReadFile("/proc/self/mounts")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return fatMounts(string(table)), err
}

// fatMounts passes over all other file systems, since a look at a network's may hang.
func fatMounts(table string) []string {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	var folders []string
	for line := range strings.Lines(table) {
		if fields := strings.Split(line, " "); len(fields) > 2 && (fields[2] == "vfat" || fields[2] == "msdos") {
			folders = append(folders, unescape.Replace(fields[1]))
		}
	}
	return folders
}
