package hex

import (
	"errors"
	"io"
)

// ReadOptions say what a file's content cannot.
type ReadOptions struct {
	// Address places a raw binary or the payload of a suffixed DFU file. It is
	// refused for a file that has addresses of its own.
	Address *uint64
	// Format, if set, is used instead of recognising one. Binary takes any
	// content as it is.
	Format Format
	// Select picks one image from a file that holds several.
	Select string
}

// ReadFile reads a firmware file. Errors and warnings begin with its path.
func ReadFile(path string, options ReadOptions) (*File, error) { return nil, errors.ErrUnsupported }

// Read reads a firmware file from r, to its end. Errors and warnings begin with name.
func Read(r io.Reader, name string, options ReadOptions) (*File, error) {
	return nil, errors.ErrUnsupported
}
