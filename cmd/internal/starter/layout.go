package starter

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/bits"

	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// entry is a region, a field or a validation.
type entry struct {
	name      string
	Start     string       `json:"start,omitempty"`
	Length    string       `json:"length,omitempty"`
	Trim      uint64       `json:"trim,omitempty"`
	Preserve  bool         `json:"preserve,omitempty"`
	Address   string       `json:"address,omitempty"`
	Symbol    string       `json:"symbol,omitempty"`
	Format    trace.Format `json:"format,omitempty"`
	Value     string       `json:"value,omitempty"`
	Region    string       `json:"region,omitempty"`
	Overwrite bool         `json:"overwrite,omitempty"`
}

// entries is an object whose members keep their order.
type entries []entry

func (all entries) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(all))
	for i, one := range all {
		value, err := json.Marshal(one)
		if err != nil {
			return nil, err
		}
		members[i] = fmt.Appendf(nil, "%q:%s", one.name, value)
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(","))), nil
}

func (all entries) names() []string {
	names := make([]string, len(all))
	for i, one := range all {
		names[i] = one.name
	}
	return names
}

func address(at uint64) string { return fmt.Sprintf("0x%08X", at) }

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20
)

func length(size uint64) string {
	switch {
	case size%mebibyte == 0:
		return fmt.Sprintf("%dM", size/mebibyte)
	case size%kibibyte == 0:
		return fmt.Sprintf("%dK", size/kibibyte)
	default:
		return fmt.Sprint(size)
	}
}

// regions gives each area of the image a region. The one with most data is the
// program, and is trimmed, with room to grow; the others are blocks such as
// option bytes.
func (d *drafting) regions(image *hex.Image, memory region.Memory) entries {
	data := image.Ranges()
	areas := report.Areas(data)
	largest, most := 0, uint64(0)
	for i, area := range areas {
		if size := data.Intersect(region.Set{area}).Len(); size > most {
			largest, most = i, size
		}
	}
	var regions entries
	for i, area := range areas {
		name, trim := fmt.Sprintf("data_%08x", area.Start), uint64(0)
		if i == largest {
			if name = "settings"; memory != region.EEPROM {
				name, trim = "app", trimFor(area, data)
			}
			area = d.withRoom(area, memory)
			if i+1 < len(areas) {
				area.End = min(area.End, areas[i+1].Start)
			}
		}
		regions = append(regions, entry{name: name, Start: address(area.Start), Length: length(area.Len()), Trim: trim})
	}
	if len(areas) > 1 {
		d.advise(`if a "data_…" region is vendor metadata that must not be flashed, give it "ignore": true`)
	}
	return regions
}

// trimFor keeps a program of whole 32-bit words so, and adds no byte to any other.
func trimFor(program region.Range, data region.Set) uint64 {
	const word = 4
	if program.Len()%word == 0 && data.Covers(region.Range{Start: program.End - word, End: program.End}) {
		return word
	}
	return 1
}

// withRoom extends an area to the end of the board's memory, or else to a power of two.
func (d *drafting) withRoom(area region.Range, memory region.Memory) region.Range {
	if d.board != nil {
		chip := region.NewSet(d.board.Flash.Range()).Subtract(region.NewSet(d.board.Bootloader.Range()))
		if memory == region.EEPROM {
			chip = region.NewSet(d.board.EEPROM.Range())
		}
		for _, free := range chip {
			if free.Covers(area) {
				return region.Range{Start: area.Start, End: free.End}
			}
		}
	}
	grown := region.Span(area.Start, max(kibibyte, area.Len(), 1<<bits.Len64(area.Len()-1)))
	d.advise("the region at %s was rounded up to %s; set its length to what the linker script allows", address(area.Start), length(grown.Len()))
	return grown
}

// versionSymbol is the name that the manual suggests for a version's placeholder.
const versionSymbol = "fw_version"

// addVersion stamps the version only into a blank placeholder of the right
// size, since a field at a symbol replaces whatever the program put there.
func (d *drafting) addVersion(a *artifact, image *hex.Image) {
	at, err := d.Firmware.Symbol(versionSymbol)
	format, fits := map[uint64]trace.Format{3: trace.SemverMin8, 6: trace.SemverMin16, 12: trace.SemverMin32}[at.Len()]
	if err != nil || !fits || !image.Ranges().Covers(at) {
		return
	}
	if held := image.Read(at, 0); len(bytes.Trim(held, "\x00")) > 0 && bytes.Count(held, []byte{hex.Erased}) < len(held) {
		return
	}
	a.Regions = append(a.Regions, entry{name: "version", Symbol: versionSymbol})
	a.Traceability = append(a.Traceability, entry{name: "software-version", Format: format, Value: "${version}", Region: "version"})
}
