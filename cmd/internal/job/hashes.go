package job

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// unproven returns the part of where that has to be read in order to compare it
// with the image. On a chip that hashes its memory, that is only what differs.
func (l *Link) unproven(ctx context.Context, space region.Memory, image *hex.Image, where region.Set) (region.Set, error) {
	if len(where) == 0 || !slices.ContainsFunc(l.Chip.Memories, func(m flash.Memory) bool { return m.Space == space && m.Hash != flash.NoHash }) {
		return where, nil
	}
	return l.compare(ctx, space, image, where)
}

// compare returns the places in where at which the chip does not hold the image.
func (l *Link) compare(ctx context.Context, space region.Memory, image *hex.Image, where region.Set) (region.Set, error) {
	wanted := image.Clone()
	for _, r := range image.Ranges().Subtract(where) {
		wanted.Remove(r)
	}
	differences, err := l.Session.Compare(ctx, flash.Content{Space: space, Image: wanted})
	if err != nil || len(differences) == 0 {
		return nil, err
	}
	return differences[0].Ranges, nil
}
