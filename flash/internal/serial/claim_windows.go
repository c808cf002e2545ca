package serial

import (
	"io"
	"slices"
	"strings"

	native "go.bug.st/serial"
)

// claim has nothing to do: Windows gives a port to one handle at a time.
func claim(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func openNative(name string, mode *native.Mode) (native.Port, error) { return native.Open(name, mode) }

func isPseudoTerminal(string) bool { return false }

// Exists reports whether a port is there, without opening it.
func Exists(name string) bool {
	names, _ := native.GetPortsList()
	return slices.Contains(names, strings.ToUpper(strings.TrimPrefix(name, `\\.\`)))
}
