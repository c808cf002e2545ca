//go:build !windows && (!linux || libusb)

package usb

import (
	"runtime"

	"github.com/ebitengine/purego"
)

func libraryNames() []string {
	if runtime.GOOS != "darwin" {
		return []string{"libusb-1.0.so.0"}
	}
	// Homebrew on Apple silicon, Homebrew on Intel, MacPorts. A bare name would
	// also be looked for in the current folder.
	const name = "/lib/libusb-1.0.0.dylib"
	return []string{"/opt/homebrew" + name, "/usr/local" + name, "/opt/local" + name}
}

func openLibrary(name string) (uintptr, error) {
	return purego.Dlopen(name, purego.RTLD_NOW|purego.RTLD_LOCAL)
}

func findSymbol(library uintptr, name string) (uintptr, error) { return purego.Dlsym(library, name) }
