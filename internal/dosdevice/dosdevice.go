// Package dosdevice knows the names that Windows keeps for devices in every folder.
package dosdevice

import (
	"slices"
	"strings"
	"unicode"
)

// Is reports whether Windows takes a file or folder of that name for a device.
func Is(name string) bool {
	stem, _, _ := strings.Cut(strings.ToUpper(name), ".")
	stem = strings.TrimRight(stem, " ")
	port := strings.TrimRightFunc(stem, unicode.IsNumber)
	return slices.Contains([]string{"CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"}, stem) ||
		(port == "COM" || port == "LPT") && len([]rune(stem)) == len("COM1")
}
