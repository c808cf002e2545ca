//go:build !windows

package cli

import "os"

func enableControlCodes(*os.File) bool { return true }
