package job

import (
	"context"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Scope narrows what is to be compared of the addresses that an image fills in a memory.
type Scope func(memory region.Memory, filled region.Set) region.Set

// Everything is the Scope of the whole image.
func Everything(_ region.Memory, filled region.Set) region.Set { return filled }

// Program is the Scope that leaves out the EEPROM, which a program that has run may have changed.
func Program(memory region.Memory, filled region.Set) region.Set {
	if memory != region.Flash {
		return nil
	}
	return filled
}

// sampleBlock takes a tenth of a second at 57600 baud.
const sampleBlock = 512

// Sample is the Scope of the program's first block and one more. Counting turn up covers them all.
func Sample(turn int) Scope {
	return func(memory region.Memory, filled region.Set) region.Set {
		var blocks []region.Range
		for _, r := range Program(memory, filled) {
			for start := r.Start; start < r.End; start += sampleBlock {
				blocks = append(blocks, region.Span(start, sampleBlock).Intersect(r))
			}
		}
		if len(blocks) == 0 {
			return nil
		}
		return region.NewSet(blocks[0], blocks[turn%len(blocks)])
	}
}

// HoldsFirmware reads the chips, and reports whether they have the job with these values.
func (u *Unit) HoldsFirmware(ctx context.Context, values map[string]string, scope Scope) (bool, error) {
	for _, c := range u.chips {
		contents, err := c.contents(ctx, values)
		if err != nil {
			return false, err
		}
		for _, content := range contents {
			wanted := new(hex.Image)
			for _, r := range scope(content.Space, content.Image.Ranges()) {
				_ = wanted.Add(r.Start, content.Image.Read(r, hex.Erased)) // the ranges are apart
			}
			differences, err := c.Session.Compare(ctx, flash.Content{Space: content.Space, Image: wanted})
			if err != nil || len(differences) > 0 {
				return false, err
			}
		}
	}
	return true, nil
}
