//go:build !libusb

package usb

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// System returns the bus of this computer.
func System() Bus { return usbfs{sysfs: "/sys/bus/usb/devices", nodes: "/dev/bus/usb"} }

// usbfs finds devices in sysfs and talks to them through their device nodes.
type usbfs struct {
	realTime
	sysfs, nodes string
}

func (b usbfs) List() ([]Info, error) {
	entries, err := os.ReadDir(b.sysfs)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil // a machine without USB has no devices
	}
	if err != nil {
		return nil, problem.Failed("usb-list", "cannot list USB devices: %w", err).WithHint("check that /sys is mounted and readable")
	}
	var devices []Info
	for _, entry := range entries {
		if info, ok := b.describe(entry.Name()); ok {
			devices = append(devices, info)
		}
	}
	sortByPath(devices)
	return devices, nil
}

// describe passes over root hubs, interfaces, and devices that are just coming or going.
func (b usbfs) describe(path string) (Info, bool) {
	if !ValidPath(path) {
		return Info{}, false
	}
	attribute := func(name string) string {
		content, _ := os.ReadFile(filepath.Join(b.sysfs, path, name))
		return string(content)
	}
	number := func(name string) uint8 {
		value, _ := strconv.ParseUint(strings.TrimSpace(attribute(name)), 10, 8)
		return uint8(value)
	}
	info, ok := ParseDescriptors([]byte(attribute("descriptors")), number("bConfigurationValue"))
	info.Path, info.Address = path, number("devnum")
	info.Name, info.Serial = strings.TrimSpace(attribute("product")), strings.TrimSpace(attribute("serial"))
	return info, ok && info.Address != 0
}
