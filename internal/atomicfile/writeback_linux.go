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
		go startWriteback(w.file, w.sent, w.written-w.sent)
		w.sent = w.written
	}
	return n, err
}

// startWriteback is only a hint: the sync reports any failure. Control keeps the
// descriptor from being closed and reused under it.
func startWriteback(file *os.File, offset, length int64) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), offset, length, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
