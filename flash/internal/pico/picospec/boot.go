package picospec

import (
	"fmt"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/mpegcrc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Head is the part of the flash by which a ROM decides whether to boot: the first
// sector, in which an RP2350's block has to begin, and the longest such block.
var Head = region.Span(FlashStart, SectorSize+3*PageSize)

const (
	// secondStageSize is an RP2040's first page without the CRC that ends it.
	secondStageSize = PageSize - 4
	blockStart      = 0xFFFFDED3
	blockEnd        = 0xAB123579
	// longestBlock counts words.
	longestBlock = 0x280 / 4
	// partitionTable is the type of the first item in such a block, without the item's size flag.
	partitionTable = 0x0A
)

// Obstacle says why the chip will not boot from a flash that begins with head, or
// gives "". Nothing is known of a program that passes but that the ROM looks at it.
func (c *Chip) Obstacle(head []byte) string {
	switch {
	case c.boots(head):
		return ""
	case Find(func(other *Chip) bool { return other.boots(head) }) != nil:
		return "the program is built for the other of the RP2040 and the RP2350"
	case c == RP2040:
		return "the first 256 bytes of flash are no second-stage loader (boot2) with a right CRC"
	}
	return "the first 4 KiB of flash hold no image definition (IMAGE_DEF) or partition table"
}

func (c *Chip) boots(head []byte) bool {
	if c == RP2040 {
		return len(head) >= PageSize && mpegcrc.Sum(head[:secondStageSize]) == Word(head, secondStageSize/4)
	}
	_, found := firstItem(head)
	return found
}

// firstItem returns the type of the item with which an RP2350's first block begins.
func firstItem(head []byte) (kind uint8, found bool) {
	for start := range SectorSize / 4 {
		for end := start + 1; Word(head, start) == blockStart && end < start+longestBlock; end++ {
			if Word(head, end) == blockEnd {
				return uint8(Word(head, start+1) & 0x7F), true
			}
		}
	}
	return 0, false
}

func holdsPartitions(head []byte) bool {
	kind, _ := firstItem(head)
	return kind == partitionTable
}

// Screen warns of an image after which the ROM will not boot. It is given the Head
// that the chip holds now, or nil if that cannot be read.
func (c *Chip) Screen(present []byte) flash.Screen {
	return func(image *hex.Image, erased region.Set) (warnings []string, err error) {
		head := image.Read(Head, hex.Erased)
		if !erased.Overlaps(region.Span(FlashStart, 1)) {
			if head = present; head == nil {
				return nil, nil
			}
		} else if !image.Ranges().Overlaps(region.Span(FlashStart, 1)) {
			return []string{fmt.Sprintf("the image erases the sector from which the %s boots, and begins only at 0x%08X", c, image.Bounds().Start)}, nil
		}
		if obstacle := c.Obstacle(head); obstacle != "" {
			warnings = append(warnings, fmt.Sprintf("the %s will not boot this: %s", c, obstacle))
		}
		if c == RP2350 && holdsPartitions(present) && !holdsPartitions(head) {
			warnings = append(warnings, "the image replaces the chip's partition table, as data goes to the addresses that it names and never into a partition")
		}
		return warnings, nil
	}
}

// NotStarted is the outcome of a restart with that head, if the ROM will not boot it.
func (c *Chip) NotStarted(head []byte) error {
	obstacle := c.Obstacle(head)
	if obstacle == "" {
		return nil
	}
	return problem.Failed("not-started", "%w: %s", flash.ErrNotStarted, obstacle).
		WithHint("the chip is back in its loader; flash a program that is built for the %s", c)
}
