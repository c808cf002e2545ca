// Package atomicfile writes files that appear whole or not at all.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"
)

// Write replaces the file at path with what fill writes, and has it on disk
// before it returns. After a failure the old file, if any, is untouched.
func Write(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved // write through a link rather than over it
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return writeInPlace(path, fill)
	}
	staged := filepath.Join(filepath.Dir(path), ".fwpkg-"+rand.Text()[:10]+".tmp")
	file, err := os.OpenFile(staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return blame(path, staged, err)
	}
	if err = fill(writingBack(file)); err == nil {
		err = file.Sync()
	}
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = Rename(staged, path)
	}
	if err != nil {
		_ = os.Remove(staged)
	}
	return blame(path, staged, err)
}

// WriteBytes is Write for content that is already in memory.
func WriteBytes(path string, mode fs.FileMode, content []byte) error {
	return Write(path, mode, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// writeInPlace serves pipes and devices, which a rename would destroy.
func writeInPlace(path string, fill func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(fill(file), file.Close())
}

// blame makes an error name the file that the user asked for, not the staged one.
func blame(path, staged string, err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok && failed.Path == staged {
		return &fs.PathError{Op: "cannot write", Path: path, Err: failed.Err}
	}
	return err
}

// A virus scanner on Windows holds a new file briefly, which fails a rename.
const (
	scannerPatience = 2 * time.Second
	scannerPoll     = 20 * time.Millisecond
)

// Rename moves a file or folder into place and makes the move durable.
func Rename(from, to string) error {
	err := os.Rename(from, to)
	if runtime.GOOS == "windows" {
		for deadline := time.Now().Add(scannerPatience); errors.Is(err, fs.ErrPermission) && time.Now().Before(deadline); {
			time.Sleep(scannerPoll)
			err = os.Rename(from, to)
		}
	}
	if err == nil {
		SyncFolder(filepath.Dir(to))
	}
	return err
}

// SyncFolder flushes a folder's entries where the system can: Windows and some
// network file systems cannot, and that is no reason to fail.
func SyncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
}
