package usb

import (
	"fmt"

	"golang.org/x/sys/windows"
)

func libraryNames() []string { return []string{"libusb-1.0.dll"} }

// openLibrary looks beside the program and in System32, never in the current folder.
func openLibrary(name string) (uintptr, error) {
	library, err := windows.LoadLibraryEx(name, 0, windows.LOAD_LIBRARY_SEARCH_DEFAULT_DIRS)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return uintptr(library), nil
}

func findSymbol(library uintptr, name string) (uintptr, error) {
	return windows.GetProcAddress(windows.Handle(library), name)
}
