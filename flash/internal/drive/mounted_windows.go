package drive

import "golang.org/x/sys/windows"

// mounted leaves out A: and B:, where a look would start a floppy drive.
func mounted() ([]string, error) {
	present, err := windows.GetLogicalDrives()
	var folders []string
	for letter := 'C'; letter <= 'Z'; letter++ {
		folder := string(letter) + `:\`
		if present&(1<<(letter-'A')) != 0 && windows.GetDriveType(windows.StringToUTF16Ptr(folder)) == windows.DRIVE_REMOVABLE {
			folders = append(folders, folder)
		}
	}
	return folders, err
}
