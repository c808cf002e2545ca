package serial

import (
	"os"
	"path/filepath"
	"strings"
)

// List returns the serial ports, sorted by name. It opens none of them.
func List() ([]Info, error) { return listSysfs("/sys/class/tty") }

func listSysfs(class string) ([]Info, error) {
	entries, err := os.ReadDir(class)
	if err != nil && !os.IsNotExist(err) {
		return nil, err
	}
	var ports []Info
	for _, entry := range entries {
		folder := filepath.Join(class, entry.Name())
		device, err := filepath.EvalSymlinks(filepath.Join(folder, "device"))
		// Consoles have no device, and the kernel's spare ttyS slots have type 0.
		if err != nil || attribute(folder, "type") == "0" {
			continue
		}
		port := Info{Name: "/dev/" + entry.Name()}
		for ; device != filepath.Dir(device); device = filepath.Dir(device) {
			id := attribute(device, "idVendor") + ":" + attribute(device, "idProduct")
			if port.USB.UnmarshalText([]byte(id)) == nil {
				port.Path = filepath.Base(device)
				port.Product, port.SerialNumber = attribute(device, "product"), attribute(device, "serial")
				break
			}
		}
		ports = append(ports, port)
	}
	return ports, nil
}

func attribute(folder, name string) string {
	content, _ := os.ReadFile(filepath.Join(folder, name))
	return strings.TrimSpace(string(content))
}
