package report

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/region"
)

// Span is a range as scripts get it.
type Span struct {
	Start  uint64 `json:"start"`
	Length uint64 `json:"length"`
}

func spanOf(r region.Range) Span { return Span{r.Start, r.Len()} }

func (s Span) addresses() region.Range { return region.Span(s.Start, s.Length) }

// spansOf is never nil, so that an empty list is [] in JSON.
func spansOf(set region.Set) []Span {
	spans := make([]Span, len(set))
	for i, r := range set {
		spans[i] = spanOf(r)
	}
	return spans
}

// Region is a region and how much of it is taken. Filler counts as free.
type Region struct {
	Name    string `json:"name"`
	Package string `json:"package,omitempty"`
	Span
	Used     uint64 `json:"used"`
	Free     uint64 `json:"free"`
	Preserve bool   `json:"preserve,omitempty"`
	Ignore   bool   `json:"ignore,omitempty"`
	// Limit is the most bytes that a trimmed region may grow to.
	Limit uint64 `json:"limit,omitempty"`
}

func measure(r owned, used region.Set) Region {
	taken := used.Intersect(region.Set{r.Range}).Len()
	return Region{r.Name, r.owner, spanOf(r.Range), taken, r.Len() - taken, r.Preserve, r.Ignore, r.Limit}
}

// Data this far apart is taken to lie in different memories of a chip.
const areaGap = 1 << 20

// Areas groups data into the stretches of address space that it lies in, such
// as main flash and a configuration block.
func Areas(data region.Set) []region.Range {
	var areas []region.Range
	for _, r := range data {
		if last := len(areas) - 1; last >= 0 && r.Start-areas[last].End < areaGap {
			areas[last].End = r.End
		} else {
			areas = append(areas, r)
		}
	}
	return areas
}

const (
	barWidth = 20
	// shownRows keeps a map on a few screens; --json has everything.
	shownRows = 100
)

// bar draws where in r the used bytes lie. A cell that has any is never empty,
// and one that lacks any is never full.
func bar(r region.Range, used region.Set) string {
	edge := func(cell uint64) uint64 {
		high, low := bits.Mul64(r.Len(), cell)
		offset, _ := bits.Div64(high, low, barWidth)
		return r.Start + offset
	}
	var drawn strings.Builder
	for i := range uint64(barWidth) {
		switch cell := (region.Range{Start: edge(i), End: max(edge(i+1), edge(i)+1)}); {
		case used.Covers(cell):
			drawn.WriteString("█")
		case used.Overlaps(cell):
			drawn.WriteString("▒")
		default:
			drawn.WriteString("·")
		}
	}
	return drawn.String()
}

// percent never rounds to nothing or to all.
func percent(used, size uint64) string {
	rounded := int(float64(used)/float64(size)*100 + 0.5)
	switch {
	case rounded == 0 && used > 0:
		return "<1%"
	case rounded == 100 && used < size:
		return "99%"
	default:
		return fmt.Sprintf("%d%%", rounded)
	}
}

// memoryMap draws one row for each region, indented under those around it.
// If packages share the map, each one's name heads its rows.
func memoryMap(rows []owned, used region.Set, shared bool) string {
	t := table{heading: []string{"REGION", "START", "SIZE", "MAP", "USED", "", "FREE", ""}, numeric: []int{2, 4, 5, 6}}
	var around []region.Range
	var owner string
	for _, row := range rows[:min(len(rows), shownRows)] {
		around = slices.DeleteFunc(around, func(outer region.Range) bool { return !outer.Covers(row.Range) || !outer.Contains(row.Start) })
		indent := strings.Repeat("  ", len(around))
		if shared && row.owner != "" && row.owner != owner {
			t.add(indent + "[" + row.owner + "]")
		}
		name := indent + row.Name
		around, owner = append(around, row.Range), row.owner
		if row.Preserve {
			t.add(name, address(row.Start), region.FormatSize(row.Len()), "kept from the device")
			continue
		}
		if row.Empty() {
			t.add(name, address(row.Start), region.FormatSize(0), "an empty section")
			continue
		}
		use := measure(row, used)
		var remarks []string
		if row.Limit >= row.Len() && row.Trim > 0 {
			remarks = append(remarks, "trimmed, "+percent(row.Len(), row.Limit)+" of its "+region.FormatSize(row.Limit))
		}
		if row.Ignore {
			remarks = append(remarks, "not flashed")
		}
		t.add(name, address(row.Start), region.FormatSize(row.Len()), bar(row.Range, used),
			region.FormatSize(use.Used), percent(use.Used, row.Len()), region.FormatSize(use.Free), strings.Join(remarks, ", "))
	}
	return t.String() + andMore(len(rows)-shownRows)
}

func andMore(hidden int) string {
	if hidden <= 0 {
		return ""
	}
	return linef("  and %d more; --json lists all", hidden)
}
