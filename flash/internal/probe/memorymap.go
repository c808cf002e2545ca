package probe

import (
	"cmp"
	"context"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/probe/rsp"
	"github.com/fwpkg/fwpkg/region"
)

// The limits keep a server's mistake from exhausting memory.
const (
	longestMap   = 256 << 10
	mostSectors  = 1 << 17
	largestFlash = 1 << 30
	largestBlock = 16 << 20
	addressSpace = 1 << 32
)

// bank is a stretch of flash without a gap, as its sectors in address order.
type bank []flash.Sector

func (b bank) bounds() region.Range {
	if len(b) == 0 {
		return region.Range{}
	}
	return region.Range{Start: b[0].Start, End: b[len(b)-1].End}
}

// within returns the sectors that lie wholly in r.
func (b bank) within(r region.Range) bank {
	return slices.DeleteFunc(slices.Clone(b), func(sector flash.Sector) bool { return !r.Covers(sector.Range) })
}

// readMap returns the flash in the server's memory map.
func (l *link) readMap(ctx context.Context) ([]bank, error) {
	var document []byte
	for len(document) <= longestMap {
		answer, err := l.ask(ctx, fmt.Sprintf("qXfer:memory-map:read::%x,%x", len(document), l.features.packetSize-packetOverhead), replyTimeout)
		if err != nil {
			return nil, err
		}
		if answer.failed() {
			return nil, answer.refusal()
		}
		part, err := rsp.Unescape([]byte(answer.body[1:]))
		switch document = append(document, part...); {
		case err == nil && answer.body[0] == 'l':
			return parseMap(document)
		case err != nil || answer.body[0] != 'm' || len(part) == 0:
			return nil, garbled(answer.body)
		}
	}
	return nil, badMap("is longer than %s", region.FormatSize(longestMap))
}

func badMap(format string, args ...any) error {
	return fmt.Errorf("%w: the memory map %s", errGarbled, fmt.Sprintf(format, args...))
}

type mapEntry struct {
	Type       string    `xml:"type,attr"`
	Start      mapNumber `xml:"start,attr"`
	Length     mapNumber `xml:"length,attr"`
	Properties []struct {
		Name  string `xml:"name,attr"`
		Value string `xml:",chardata"`
	} `xml:"property"`
}

type mapNumber uint64

func (n *mapNumber) UnmarshalText(text []byte) error {
	number, err := strconv.ParseUint(strings.TrimSpace(string(text)), 0, 64)
	*n = mapNumber(number)
	return err
}

// blockSize is zero if the entry gives none that can be read.
func (e mapEntry) blockSize() uint64 {
	for _, property := range e.Properties {
		if size := new(mapNumber); property.Name == "blocksize" && size.UnmarshalText([]byte(property.Value)) == nil {
			return uint64(*size)
		}
	}
	return 0
}

// parseMap looks only at flash: OpenOCD calls every other address RAM.
func parseMap(document []byte) ([]bank, error) {
	var parsed struct {
		XMLName xml.Name   `xml:"memory-map"`
		Entries []mapEntry `xml:"memory"`
	}
	if err := xml.Unmarshal(document, &parsed); err != nil {
		return nil, badMap("cannot be read: %.*s", longestQuote, err)
	}
	entries := slices.DeleteFunc(parsed.Entries, func(e mapEntry) bool { return e.Type != "flash" || e.Length == 0 })
	slices.SortFunc(entries, func(a, b mapEntry) int { return cmp.Compare(a.Start, b.Start) })
	var banks []bank
	var end, sectors, total uint64
	for _, entry := range entries {
		start, length, block := uint64(entry.Start), uint64(entry.Length), entry.blockSize()
		if start < end || length > addressSpace || start > addressSpace-length {
			return nil, badMap("has flash at 0x%X that overlaps other flash, or ends beyond 4 GiB", start)
		}
		if block == 0 || block > largestBlock {
			return nil, badMap("gives no usable block size for the flash at 0x%X", start)
		}
		if sectors, total = sectors+length/block, total+length; sectors > mostSectors || total > largestFlash {
			return nil, badMap("has more than %d sectors, or more than %s of flash", mostSectors, region.FormatSize(largestFlash))
		}
		for end = start; end+block <= start+length; end += block {
			banks = appendSector(banks, region.Span(end, block))
		}
	}
	return banks, nil
}

func appendSector(banks []bank, r region.Range) []bank {
	if len(banks) == 0 || banks[len(banks)-1].bounds().End != r.Start {
		banks = append(banks, nil)
	}
	last := &banks[len(banks)-1]
	*last = append(*last, flash.Sector{Number: len(*last), Range: r})
	return banks
}
