package dfu

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/region"
)

// access is what a DfuSe device allows on a sector.
type access uint8

const (
	readable access = 1 << iota
	erasable
	writable
)

// sector is the unit that one erase command is said to clear.
type sector struct {
	region.Range
	access access
}

// layout is the memory behind one alternate setting of a DfuSe device.
type layout struct {
	alternate uint8
	name      string
	sectors   []sector // in address order
	// measured says that the sectors follow from the chip's options, and overrule any board's.
	measured bool
}

const (
	addressSpace = 1 << 32
	// mostSectors bounds what a descriptor can make us allocate: 1 GiB in 4 KiB sectors.
	mostSectors = 1 << 18
)

// The unit may be a space or missing. Some loaders put more letters after the access letter.
var sectorRun = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(\d+) *\* *(\d+) *([BKM]?) *([a-g])[a-z]*$`)
})

// parseLayout reads "@Internal Flash /0x08000000/04*016Kg,01*064Kg", in which
// further "/address/runs" groups may follow.
func parseLayout(text string) (layout, error) {
	parts := strings.Split(strings.TrimRight(text, "/ \x00"), "/")
	name, marked := strings.CutPrefix(parts[0], "@")
	if !marked || len(parts) < 3 || len(parts)%2 == 0 {
		return layout{}, fmt.Errorf("%q is not of the form @name/address/sectors", text)
	}
	parsed := layout{name: strings.TrimSpace(name)}
	for groups := parts[1:]; len(groups) > 0; groups = groups[2:] {
		if err := parsed.addGroup(groups[0], groups[1]); err != nil {
			return layout{}, fmt.Errorf("%q: %w", text, err)
		}
	}
	slices.SortFunc(parsed.sectors, func(a, b sector) int { return cmp.Compare(a.Start, b.Start) })
	var total uint64
	for _, s := range parsed.sectors {
		total += s.Len()
	}
	if total == 0 || total != parsed.ranges(0).Len() {
		return layout{}, fmt.Errorf("%q has no sectors, or sectors that overlap", text)
	}
	return parsed, nil
}

func (l *layout) addGroup(start, runs string) error {
	digits, isHex := strings.CutPrefix(strings.ToLower(strings.TrimSpace(start)), "0x")
	address, err := strconv.ParseUint(digits, 16, 32)
	if err != nil || !isHex {
		return fmt.Errorf("%q is not an address", start)
	}
	for run := range strings.SplitSeq(strings.TrimRight(runs, ", "), ",") {
		match := sectorRun().FindStringSubmatch(strings.TrimSpace(run))
		if match == nil {
			return fmt.Errorf("%q is not of the form 04*016Kg", run)
		}
		// Decimal in spite of the leading zeros. Too large a number becomes the largest.
		count, _ := strconv.ParseUint(match[1], 10, 64)
		size, _ := strconv.ParseUint(match[2], 10, 40)
		size <<= map[string]uint{"K": 10, "M": 20}[match[3]]
		if size == 0 || count > mostSectors-uint64(len(l.sectors)) || count > (addressSpace-address)/size {
			return fmt.Errorf("%q is an impossible size", run)
		}
		l.sectors = appendSectors(l.sectors, address, int(count), size, access(match[4][0]&7))
		address += count * size
	}
	return nil
}

func appendSectors(sectors []sector, address uint64, count int, size uint64, allowed access) []sector {
	for range count {
		sectors = append(sectors, sector{region.Span(address, size), allowed})
		address += size
	}
	return sectors
}

// ranges returns the addresses that allow all of wanted.
func (l layout) ranges(wanted access) region.Set {
	var ranges []region.Range
	for _, s := range l.sectors {
		if s.access&wanted == wanted {
			ranges = append(ranges, s.Range)
		}
	}
	return region.NewSet(ranges...)
}

// start is zero for the empty layout.
func (l layout) start() uint64 { return l.ranges(0).Bounds().Start }

// describe gives "4 x 16 KiB, 1 x 64 KiB at 0x08000000".
func (l layout) describe() string {
	var runs []string
	for rest := l.sectors; len(rest) > 0; {
		count := 1
		for count < len(rest) && rest[count].Len() == rest[0].Len() {
			count++
		}
		runs, rest = append(runs, fmt.Sprintf("%d x %s", count, region.FormatSize(rest[0].Len()))), rest[count:]
	}
	return fmt.Sprintf("%s at 0x%08X", strings.Join(runs, ", "), l.start())
}

// purpose is what a layout is for. The values are in the order of writing.
type purpose int

const (
	firmware purpose = iota
	// other is RAM, EEPROM, and ST's "Device Feature" switches.
	other
	oneTime
	optionBytes
)

func (l layout) purpose() purpose {
	name := strings.ToLower(l.name)
	switch {
	case strings.Contains(name, "option"), name == "ob bytes": // the U0's name for them
		return optionBytes
	case strings.Contains(name, "otp"):
		return oneTime
	case len(l.ranges(erasable|writable)) > 0:
		return firmware
	}
	return other
}
