// Package drive is the removable drives of a computer, as far as a bootloader
// that poses as one needs them.
package drive

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Drives finds drives, and reaches the files in their top folders.
type Drives interface {
	// List returns the folders of the drives that a bootloader could be behind.
	List() ([]string, error)
	// ReadHead returns at most limit bytes of a regular file.
	ReadHead(folder, name string, limit int) ([]byte, error)
	// Create makes a file, or empties it.
	Create(folder, name string) (File, error)
}

// File is being written.
type File interface {
	// Send appends data, and returns once the device has it and not only the system's cache.
	Send(data []byte) error
	Close() error
}

// None is a computer without such drives.
var None Drives = none{}

type none struct{}

func (none) List() ([]string, error)                     { return nil, nil }
func (none) ReadHead(_, _ string, _ int) ([]byte, error) { return nil, fs.ErrNotExist }
func (none) Create(_, _ string) (File, error)            { return nil, fs.ErrNotExist }

// System returns the drives of this computer.
func System() Drives { return system{} }

type system struct{}

func (system) List() ([]string, error) { return mounted() }

func (system) ReadHead(folder, name string, limit int) ([]byte, error) {
	path := filepath.Join(folder, name)
	if err := checkRegular(path); err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, int64(limit)))
}

func (system) Create(folder, name string) (File, error) {
	path := filepath.Join(folder, name)
	if err := checkRegular(path); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return systemFile{file}, nil
}

type systemFile struct{ *os.File }

func (f systemFile) Send(data []byte) error {
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}

// checkRegular passes a file that is not there. A pipe would block, and a link leads off the drive.
func checkRegular(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	return nil
}
