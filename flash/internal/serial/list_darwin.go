package serial

import (
	"os/exec"
	"path/filepath"
)

// List returns the serial ports, sorted by name. IOKit would need cgo, so the
// USB details come from the system's ioreg program, where that works.
func List() ([]Info, error) {
	names, err := filepath.Glob("/dev/cu.*")
	registry, _ := exec.Command("/usr/sbin/ioreg", "-r", "-c", "IOUSBHostDevice", "-l", "-w", "0").Output()
	details := parseIORegistry(string(registry))
	ports := make([]Info, len(names))
	for i, name := range names {
		ports[i] = details[name]
		ports[i].Name = name
	}
	return ports, err
}
