package atomicfile

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// writebackStep is enough to keep the disk busy with few system calls.
const writebackStep = 4 << 20

// writingBack sends a large file to the disk while it is still being written,
// so that little is left for the final sync to wait for.
func writingBack(file *os.File) io.Writer { return &writeback{file: file} }

type writeback struct {
	file          *os.File
	written, sent int64
}

func (w *writeback) Write(data []byte) (int, error) {
	n, err := w.file.Write(data)
	if w.written += int64(n); w.written-w.sent >= writebackStep {
		// Only a hint: the sync reports any failure.
		_ = unix.SyncFileRange(int(w.file.Fd()), w.sent, w.written-w.sent, unix.SYNC_FILE_RANGE_WRITE)
		w.sent = w.written
	}
	return n, err
}
