//go:build !linux

package atomicfile

import (
	"io"
	"os"
)

func writingBack(file *os.File) io.Writer { return file }
