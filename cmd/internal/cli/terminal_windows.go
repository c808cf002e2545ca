package cli

import (
	"os"

	"golang.org/x/sys/windows"
)

// enableControlCodes asks the console to act on ANSI codes rather than show them.
func enableControlCodes(file *os.File) bool {
	handle := windows.Handle(file.Fd())
	var mode uint32
	return windows.GetConsoleMode(handle, &mode) == nil &&
		windows.SetConsoleMode(handle, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}
