package hex

import (
	"errors"
	"io"

	"github.com/fwpkg/fwpkg/region"
)

// WriteOptions choose the format of a file and its details.
type WriteOptions struct {
	Format Format
	// RecordLength is the most data bytes on one line of a text format; 0 means 16.
	RecordLength int
	// Fill goes into the gaps that Binary, DFU and UF2 cannot leave open; nil means Erased.
	Fill *byte
	// Range is the exact extent of a Binary or DFU file, and must cover the
	// data. Without it the file runs from the first data byte to the last, and
	// a gap over 16 MiB is refused.
	Range region.Range
	Container
}

// Write streams image to w. What the format cannot hold is refused before
// anything is written, except for what Omissions lists.
func Write(w io.Writer, image *Image, options WriteOptions) error { return errors.ErrUnsupported }

// Omissions tells what a file in this format will not record about image.
func Omissions(image *Image, format Format) []string { return nil }
