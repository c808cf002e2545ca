package hex

import (
	"errors"
	"io"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// widestGap is the most that a flat file fills unasked. A wider gap is nearly
// always configuration words far from the program, not flash.
const widestGap = 16 << 20

// readFlat reads the rest of source into an image at address 0.
func readFlat(source io.Reader) (*Image, error) {
	var chunks []node
	for size := uint64(0); ; {
		// Not io.ReadFull, which would hide a source that was cut off.
		data := make([]byte, 0, bufferSize)
		var err error
		for len(data) < cap(data) && err == nil {
			var n int
			n, err = source.Read(data[len(data):cap(data)])
			data = data[:len(data)+n]
		}
		if len(data) > 0 {
			chunks = append(chunks, node{Segment: Segment{size, data}})
		}
		size += uint64(len(data))
		switch {
		case size > MaxSize:
			return nil, CheckSize(size)
		case errors.Is(err, io.EOF):
			return &Image{root: balanced(chunks)}, nil
		case err != nil:
			return nil, err
		}
	}
}

// place moves the data of a file without addresses to where the options say.
func (f *File) place(address *uint64) error {
	if f.Unplaced = address == nil; f.Unplaced {
		return nil
	}
	if region.Span(*address, f.Image.Size()).Len() != f.Image.Size() {
		return overflowError(*address, f.Image.Size())
	}
	f.Image.root = f.Image.root.moved(*address)
	return nil
}

func writeFlat(w io.Writer, image *Image, options WriteOptions) error {
	extent, err := flatExtent(image, options.Range)
	if err != nil {
		return err
	}
	if err := CheckSize(extent.Len()); err != nil {
		return err
	}
	return image.writeRange(w, extent, options.FillByte(), make([]byte, bufferSize))
}

// writeRange writes the bytes of r, with fill in the gaps, by way of buffer.
func (m *Image) writeRange(w io.Writer, r region.Range, fill byte, buffer []byte) error {
	for !r.Empty() {
		piece := buffer[:min(r.Len(), uint64(len(buffer)))]
		m.readInto(piece, r.Start, fill)
		if _, err := w.Write(piece); err != nil {
			return err
		}
		r.Start += uint64(len(piece))
	}
	return nil
}

func flatExtent(image *Image, wanted region.Range) (region.Range, error) {
	bounds := image.Bounds()
	if !wanted.Empty() {
		if !wanted.Covers(bounds) {
			return wanted, problem.BadInput("outside-range", "the data at %v does not fit the file's range %v", bounds, wanted).
				WithHint("widen the range, or crop the image first")
		}
		return wanted, nil
	}
	ranges := image.Ranges()
	for i := 1; i < len(ranges); i++ {
		if gap := (region.Range{Start: ranges[i-1].End, End: ranges[i].Start}); gap.Len() > widestGap {
			return bounds, problem.BadInput("gap-too-large", "a flat file would be %d bytes for %s of data: the gap at %v is over the limit of %s",
				bounds.Len(), region.FormatSize(image.Size()), gap, region.FormatSize(widestGap)).
				WithHint("write one file per part with --range %v and --range %v, or use a format with addresses",
					ranges[:i].Bounds(), ranges[i:].Bounds())
		}
	}
	return bounds, nil
}

// flatReader gives the bytes of a file that readFlat has read.
type flatReader struct{ image *Image }

func (r flatReader) ReadAt(data []byte, offset int64) (int, error) {
	held := region.Span(uint64(offset), uint64(len(data))).Intersect(r.image.Bounds())
	r.image.readInto(data[:held.Len()], held.Start, 0)
	if held.Len() < uint64(len(data)) {
		return int(held.Len()), io.EOF
	}
	return len(data), nil
}
