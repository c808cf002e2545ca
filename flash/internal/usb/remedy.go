package usb

import (
	"fmt"
	"io/fs"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// The remedies take the system as an argument so that one machine can test them all.

// errDenied wraps fs.ErrPermission, because it may pass: udev grants access a
// moment after a device appears.
func errDenied(system string, device Info) error {
	denied := problem.Failed("usb-permission", "cannot open %v: %w", device, fs.ErrPermission)
	if system != "linux" {
		// These systems have no permissions on devices, and say this of one in use.
		return denied.WithHint("%s", closeOthers)
	}
	rule := fmt.Sprintf(`SUBSYSTEM=="usb", ATTR{idVendor}=="%04x", ATTR{idProduct}=="%04x", MODE="0660", GROUP="plugdev", TAG+="uaccess"`,
		device.Vendor, device.Product)
	return denied.WithHint("run: echo '%s' | sudo tee -a /etc/udev/rules.d/61-fwpkg-local.rules && sudo udevadm control --reload; "+
		"then plug the device in again (over SSH, also join the group plugdev)", rule)
}

const closeOthers = "close the program that is using it (another fwpkg, dfu-util, picotool, STM32CubeProgrammer, a browser tab or a virtual machine)"

func errBusy(device Info) error {
	return problem.Failed("usb-busy", "%v is in use by another program", device).WithHint("%s", closeOthers)
}

func errNoDriver(system string, device Info) error {
	missing := problem.Failed("usb-driver", "%v has no driver that fwpkg can use", device)
	if system == "windows" {
		return missing.WithHint("bind WinUSB to %v with Zadig (https://zadig.akeo.ie, Options > List All Devices); "+
			"a device that changes its ID in DFU mode needs that for both IDs", device.ID)
	}
	return missing.WithHint("plug the device in again; in a container, pass /dev/bus/usb through (docker run -v /dev/bus/usb:/dev/bus/usb --device-cgroup-rule 'c 189:* rw')")
}

// libraryVariable names a libusb in a place where it is not looked for.
const libraryVariable = "FWPKG_LIBUSB"

func errNoLibrary(system string, cause error) error {
	install := "install it with: sudo apt install libusb-1.0-0"
	switch system {
	case "darwin":
		install = "install it with: brew install libusb"
	case "windows":
		install = "put libusb-1.0.dll from https://libusb.info beside fwpkg.exe (both 64-bit or both 32-bit)"
	}
	reason := strings.TrimSuffix(cause.Error(), ".") // Windows ends its errors as sentences
	return problem.Failed("usb-library", "USB needs libusb 1.0, which did not load: %s", reason).
		WithHint("%s; or set %s to its full path", install, libraryVariable)
}
