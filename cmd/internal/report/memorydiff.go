package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// MemoryDiff is how one memory of one chip differs.
type MemoryDiff struct {
	Place
	Counts
	Fields []Change `json:"fields,omitempty"`
	// Layout holds the entry point and, for two products, regions and validations.
	Layout  []Change     `json:"layout,omitempty"`
	Regions []RegionDiff `json:"regions,omitempty"`

	pair pair
}

// Counts are bytes: different in both, only in B, and only in A.
type Counts struct {
	Changed uint64 `json:"changed"`
	Added   uint64 `json:"added"`
	Removed uint64 `json:"removed"`
}

// RegionDiff is the differing bytes for which a region is the smallest around
// them. Name is empty for those outside every region.
type RegionDiff struct {
	Name    string `json:"name"`
	Package string `json:"package,omitempty"`
	Counts
	Ranges []Span `json:"ranges"`
	// UsedA and UsedB are how much of the whole region each side takes.
	UsedA uint64 `json:"used_a"`
	UsedB uint64 `json:"used_b"`
}

func (m MemoryDiff) differs() bool {
	return m.Counts != Counts{} || len(m.Fields)+len(m.Layout) > 0
}

// delta is the addresses at which two images differ.
type delta struct{ changed, added, removed region.Set }

func (d delta) count(within region.Set) Counts {
	return Counts{d.changed.Intersect(within).Len(), d.added.Intersect(within).Len(), d.removed.Intersect(within).Len()}
}

func (p pair) compare(products, shared bool) MemoryDiff {
	// Two lone packages are matched by their names alone, whatever their ids.
	name := func(owner, name string) label {
		if !shared {
			owner = ""
		}
		return label{owner, name}
	}
	a, b := p.a.image.Ranges(), p.b.image.Ranges()
	d := delta{p.a.image.Conflicts(p.b.image), b.Subtract(a), a.Subtract(b)}
	m := MemoryDiff{
		Place: p.a.Place, Counts: Counts{d.changed.Len(), d.added.Len(), d.removed.Len()},
		Fields: fieldChanges(p.a.fields(), p.b.fields(), name), pair: p,
	}
	if m.Counts != (Counts{}) {
		m.Regions = p.regionDiffs(d, name)
	}
	if products {
		m.Layout = changes(p.a.layout(name), p.b.layout(name))
	}
	// Many formats have no entry point, so a missing one is no difference.
	if before, after := entryOf(p.a.image), entryOf(p.b.image); before != nil && after != nil && *before != *after {
		m.Layout = append(m.Layout, Change{Name: "entry point", A: address(*before), B: address(*after)})
	}
	return m
}

type labeller func(owner, name string) label

func fieldChanges(a, b []Field, name labeller) []Change {
	describe := func(fields []Field) described {
		all := described{}
		for _, f := range fields {
			if f.Value != nil {
				all[name(f.Package, f.Name)] = cmp.Or(*f.Value, `""`)
			} else if f.Bytes != "" && f.Unit == nil {
				all[name(f.Package, f.Name)] = "(blank)"
			}
		}
		return all
	}
	return changes(describe(a), describe(b))
}

func (s space) layout(name labeller) described {
	all := described{}
	for _, r := range s.regions() {
		text := address(r.Start) + ", " + sizeExactly(r.Len())
		if r.Fill != nil {
			text += fmt.Sprintf(", fill %02X", *r.Fill)
		}
		if r.Preserve {
			text += ", preserved"
		}
		if r.Ignore {
			text += ", ignored"
		}
		all[name(r.owner, r.Name)] = text
	}
	for _, v := range s.validations() {
		all[name(v.Package, v.Name+" (validation)")] = v.expects() + " on the " + v.On
	}
	return all
}

// sizeExactly does not round, or two sizes that differ could read the same.
func sizeExactly(size uint64) string {
	const kibibyte = 1024
	if size%kibibyte == 0 && size > 0 {
		return fmt.Sprintf("%d KiB", size/kibibyte)
	}
	return fmt.Sprintf("%d B", size)
}

// regionDiffs gives each differing byte to the smallest region around it, in B or else in A.
func (p pair) regionDiffs(d delta, name labeller) []RegionDiff {
	before, after := p.a.regions(), p.b.regions()
	bySize := func(x, y owned) int { return cmp.Compare(x.Len(), y.Len()) }
	candidates := slices.Concat(slices.SortedStableFunc(slices.Values(after), bySize), slices.SortedStableFunc(slices.Values(before), bySize))
	rest := region.NewSet(slices.Concat(d.changed, d.added, d.removed)...)
	shares := map[label]region.Set{}
	for _, r := range candidates {
		if within := (region.Set{r.Range}); rest.Overlaps(r.Range) {
			key := name(r.owner, r.Name)
			shares[key], rest = shares[key].Union(rest.Intersect(within)), rest.Subtract(within)
		}
	}
	if len(rest) > 0 {
		shares[label{}] = rest
	}
	usedBefore, usedAfter := usage(before, after, p.a.used(), name), usage(after, before, p.b.used(), name)
	var diffs []RegionDiff
	for key, share := range shares {
		diffs = append(diffs, RegionDiff{key.name, key.owner, d.count(share), spansOf(share), usedBefore[key], usedAfter[key]})
	}
	slices.SortFunc(diffs, func(x, y RegionDiff) int { return cmp.Compare(x.Ranges[0].Start, y.Ranges[0].Start) })
	return diffs
}

// usage measures one side's regions. One that only the other side names is measured at the same addresses.
func usage(own, others []owned, used region.Set, name labeller) map[label]uint64 {
	named := map[label]bool{}
	for _, r := range own {
		named[name(r.owner, r.Name)] = true
	}
	regions := slices.Concat(own, slices.DeleteFunc(slices.Clone(others), func(r owned) bool { return named[name(r.owner, r.Name)] }))
	all := map[label]uint64{{}: used.Subtract(coverage(regions)).Len()}
	for _, r := range regions {
		all[name(r.owner, r.Name)] += measure(r, used).Used
	}
	return all
}

func (c Counts) summary() string {
	var parts []string
	for i, count := range []uint64{c.Changed, c.Added, c.Removed} {
		if count > 0 {
			parts = append(parts, region.FormatSize(count)+" "+[...]string{"changed", "added", "removed"}[i])
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "the same data")
}

// listedPlaces is the most differences that are shown byte by byte; more are a rebuild, not a patch.
const listedPlaces = 12

func (m MemoryDiff) text(shared bool) string {
	regions := table{heading: []string{"REGION", "BYTES", "BETWEEN", "USED"}}
	var places []Span
	for _, r := range m.Regions {
		whole := region.Range{Start: r.Ranges[0].Start, End: r.Ranges[len(r.Ranges)-1].addresses().End}
		growth := ""
		if r.UsedA != r.UsedB {
			growth = fmt.Sprintf("%s → %s (%+d B)", region.FormatSize(r.UsedA), region.FormatSize(r.UsedB), int64(r.UsedB-r.UsedA))
		}
		regions.add(qualified(shared, r.Package, cmp.Or(r.Name, unnamed)), r.summary(), whole.String(), growth)
		places = append(places, r.Ranges...)
	}
	byteByByte := m.byteTable(places)
	if byteByByte != "" && len(m.Regions) == 1 && m.Regions[0].Name == "" {
		regions.rows = nil // it would only repeat the heading
	}
	return linef("%s: %s", m.heading(), m.summary()) + paragraphs(
		changeTable("FIELD", m.Fields, shared), changeTable("LAYOUT", m.Layout, shared), regions.String(), byteByByte)
}

// byteTable shows the differences that no field accounts for, if they are few.
func (m MemoryDiff) byteTable(places []Span) string {
	var differing, explained []region.Range
	for _, place := range places {
		differing = append(differing, place.addresses())
	}
	for _, f := range slices.Concat(m.pair.a.fields(), m.pair.b.fields()) {
		explained = append(explained, f.addresses())
	}
	unexplained := region.NewSet(differing...).Subtract(region.NewSet(explained...))
	if len(unexplained) > listedPlaces {
		return ""
	}
	t := table{heading: []string{"ADDRESS", "SIZE", "A", "", "B"}, numeric: []int{1}}
	for _, place := range unexplained {
		t.add(address(place.Start), region.FormatSize(place.Len()), firstBytes(m.pair.a.image, place), "→", firstBytes(m.pair.b.image, place))
	}
	return t.String()
}

func firstBytes(image *hex.Image, place region.Range) string {
	const most = 8
	var cells []string
	for at := place.Start; at < place.End && len(cells) < most; at++ {
		cell := "--"
		for chunk := range image.Chunks(region.Span(at, 1)) {
			cell = fmt.Sprintf("%02X", chunk.Data[0])
		}
		cells = append(cells, cell)
	}
	if place.Len() > most {
		cells = append(cells, "…")
	}
	return strings.Join(cells, " ")
}
