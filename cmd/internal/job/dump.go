package job

import (
	"context"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Dump reads ranges of a memory. With none it reads all of it.
func (l *Link) Dump(ctx context.Context, space region.Memory, ranges region.Set) (*hex.Image, error) {
	if len(ranges) == 0 {
		first := slices.IndexFunc(l.Chip.Memories, func(m flash.Memory) bool { return m.Space == space })
		if first < 0 {
			return nil, problem.Refused("no-such-memory", "the bootloader of the %s reaches no %s", l.Chip.Name, space).
				WithHint("leave out --memory")
		}
		return l.Session.Dump(ctx, space, region.Set{l.Chip.Memories[first].Range})
	}
	image, err := l.Session.Dump(ctx, space, ranges)
	if err == nil && image.Size() < ranges.Len() {
		return nil, problem.Refused("outside-memory", "the device's memory ends before 0x%08X", ranges.Bounds().End).
			WithHint("leave out --range to read all that there is")
	}
	return image, err
}
