package job

import (
	"context"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// onlyUnitFields cuts contents down to the bytes that differ from unit to unit.
// The chip must hold all the others: a checksum was computed over them, and in
// other firmware the fields' addresses may be code.
func (c *chip) onlyUnitFields(ctx context.Context, contents []flash.Content) ([]flash.Content, error) {
	var cut []flash.Content
	for _, content := range contents {
		firmware := content.Image.Ranges().Subtract(c.unitDependent(content.Space))
		doubtful, err := c.unproven(ctx, content.Space, content.Image, firmware)
		if err != nil {
			return nil, err
		}
		// The session's reader counts a pending backup as the chip's, so a run that died can be repeated.
		address, differs, err := firstDifference(c.reader(ctx, content.Space), content.Image, doubtful)
		if err != nil {
			return nil, err
		}
		if differs {
			return nil, problem.Refused("other-firmware", "the chip does not hold this firmware: its %s differs at 0x%08X", content.Space, address).
				WithHint("flash it whole, without --only-unit-fields; nothing was changed")
		}
		content.Image = content.Image.Clone()
		for _, r := range firmware {
			content.Image.Remove(r)
		}
		if content.Image.Size() > 0 {
			cut = append(cut, content)
		}
	}
	return cut, nil
}

// compareBlock is read at a time, so that other firmware is found out early.
const compareBlock = 1024

// firstDifference finds a byte within where that a chip does not share with the image.
func firstDifference(read trace.Reader, image *hex.Image, where region.Set) (address uint64, differs bool, err error) {
	for _, r := range where {
		for start := r.Start; start < r.End; start += compareBlock {
			block := region.Span(start, compareBlock).Intersect(r)
			held, err := read(block)
			if err != nil {
				return 0, false, err
			}
			for i, wanted := range image.Read(block, hex.Erased) {
				if i >= len(held) || held[i] != wanted {
					return start + uint64(i), true, nil
				}
			}
		}
	}
	return 0, false, nil
}
