package trace

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// How much a message shows before it trails off.
const (
	shownBytes  = 16
	shownRanges = 4
	shownText   = 80
)

func quoteBriefly(text string) string {
	if len(text) > shownText {
		return strconv.Quote(strings.ToValidUTF8(text[:shownText], "")) + "…"
	}
	return strconv.Quote(text)
}

func showBytes(content []byte) string {
	if len(content) > shownBytes {
		return fmt.Sprintf("% X …", content[:shownBytes])
	}
	return fmt.Sprintf("% X", content)
}

// show gives the decoded text, with the bytes where those tell more.
func (c codec) show(content []byte) string {
	switch text := c.decode(content); {
	case c.notation == asText:
		return quoteBriefly(text) + " (" + showBytes(content) + ")"
	case c.notation != asBytes && c.notation != asHash:
		return text + " (" + showBytes(content) + ")"
	case len(text) > shownText:
		return text[:shownText] + "…"
	default:
		return text
	}
}

// showImage gives the first bytes of a place, with "--" for a gap.
func showImage(image *hex.Image, at region.Range) string {
	shown := region.Span(at.Start, min(at.Len(), shownBytes))
	cells := strings.Fields(strings.Repeat("-- ", int(shown.Len())))
	for chunk := range image.Chunks(shown) {
		for i, b := range chunk.Data {
			cells[int(chunk.Address-at.Start)+i] = fmt.Sprintf("%02X", b)
		}
	}
	if shown != at {
		cells = append(cells, "…")
	}
	return strings.Join(cells, " ")
}

func showSet(set region.Set) string {
	if len(set) > shownRanges {
		return fmt.Sprintf("%v and %d more places", set[:shownRanges], len(set)-shownRanges)
	}
	return set.String()
}
