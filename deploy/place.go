package deploy

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// placer works out where the regions of a source lie, which may depend on the
// input and on each other. It leaves plain numbers in the tree.
type placer struct {
	*reader
	link linker
	// input is the addresses of the input's data, or nil if it could not be read.
	input *region.Set

	nodes  map[string]*jsondoc.Value
	placed map[*jsondoc.Value]placement
	// waiting is the chain of addresses that each need the next.
	waiting []address
	// moving holds each resolved address that depends on the size of the input.
	moving map[*jsondoc.Value]bool
}

type placement struct {
	region.Region
	sound bool
	// These say which of its edges depend on the size of the input.
	startMoves, endMoves bool
}

// address is the "start" or "end" of a region.
type address struct{ region, value *jsondoc.Value }

func (r *reader) newPlacer(regions *jsondoc.Value, link linker, input *region.Set) *placer {
	p := &placer{
		reader: r, link: link, input: input,
		nodes: map[string]*jsondoc.Value{}, placed: map[*jsondoc.Value]placement{}, moving: map[*jsondoc.Value]bool{},
	}
	if regions != nil {
		for _, v := range regions.Children {
			p.nodes[v.Key] = v
		}
	}
	return p
}

// locate is the locator of a source.
func (p *placer) locate(v *jsondoc.Value) region.Region {
	found := p.place(v)
	if found.Trim > 0 {
		v.Set("limit", jsondoc.NewNumber(found.Limit))
	}
	return found.Region
}

// place settles a region once. Each use of one that failed counts as a fault,
// but gives no second message.
func (p *placer) place(v *jsondoc.Value) placement {
	before := p.faults()
	if _, done := p.placed[v]; !done && linkedName(v) == nil {
		p.resolve(address{v, v.Get("start")})
		p.resolve(address{v, v.Get("end")})
	}
	// A cycle may have led back here meanwhile.
	found, done := p.placed[v]
	if !done {
		found = p.measure(v)
		found.sound = p.faults() == before
		p.placed[v] = found
	}
	if !found.sound {
		p.skipped++
	}
	return found
}

func (p *placer) measure(v *jsondoc.Value) (found placement) {
	before := p.faults()
	p.exclude(v, "end", "length")
	p.exclude(v, "symbol", "section")
	if name := linkedName(v); name != nil {
		p.exclude(v, name.Key, "start", "end")
		found.Range = p.linkedRange(v, name, p.link, shown(v.Get("ignore")) == "true")
	} else {
		found.Range = p.statedRange(v)
		found.endMoves = p.moving[v.Get("end")] || v.Get("end") == nil && p.moving[v.Get("start")]
	}
	if multiple := p.trimMultiple(v); multiple > 0 && p.faults() == before {
		found.Region, found.endMoves = p.trim(v, found.Range, multiple), true
	}
	found.startMoves = p.moving[v.Get("start")]
	v.Delete("length")
	setRange(v, found.Range)
	return found
}

// resolve turns an address that names a region into a number.
func (p *placer) resolve(at address) {
	v := at.value
	if v == nil || v.Kind != jsondoc.String || p.unexpanded[v] {
		return
	}
	if _, err := region.ParseNumber(v.Text); err == nil {
		return
	}
	if first := slices.Index(p.waiting, at); first >= 0 {
		p.Report(v, regionCycle(p.waiting[first:]))
		p.unexpanded[v] = true
		return
	}
	before := p.faults()
	p.waiting = append(p.waiting, at)
	number, err := p.follow(v)
	p.waiting = p.waiting[:len(p.waiting)-1]
	if p.Report(v, err); p.faults() > before {
		p.unexpanded[v] = true
		return
	}
	v.Kind, v.Text = jsondoc.Number, jsondoc.NewNumber(number).Text
}

func regionCycle(cycle []address) error {
	steps := make([]string, len(cycle))
	for i, at := range cycle {
		steps[i] = "the " + at.value.Key + " of " + strconv.Quote(at.region.Key) + " is " + strconv.Quote(at.value.Text)
	}
	return problem.BadInput("region-cycle", "regions are placed by each other: %.400s", strings.Join(steps, ", and ")).
		WithHint("give one of them a number")
}

// follow gives the address that v names. It means nothing after a fault.
func (p *placer) follow(v *jsondoc.Value) (uint64, error) {
	named, err := p.parse(v.Text)
	if err != nil {
		return 0, err
	}
	before := p.faults()
	var base uint64
	base, p.moving[v] = p.edge(named.region, named.end)
	switch {
	case p.faults() > before:
		return 0, nil
	case named.minus && named.offset <= base:
		return base - named.offset, nil
	case !named.minus && base+named.offset >= base:
		return base + named.offset, nil
	}
	return 0, problem.BadInput("bad-range", "%q is no address, since it counts from 0x%08X", v.Text, base).
		WithHint("an address lies between 0 and the end of 64 bits")
}

// edge gives a region's start or end. A start does not wait for its region's
// end, so a region may end where a second begins that counts from its start.
func (p *placer) edge(v *jsondoc.Value, end bool) (at uint64, moves bool) {
	if v.Kind != jsondoc.Object {
		p.skipped++ // reading that region reports it
		return 0, false
	}
	if end {
		found := p.place(v)
		return found.End, found.endMoves
	}
	_, done := p.placed[v]
	if start := v.Get("start"); !done && start != nil && linkedName(v) == nil {
		p.resolve(address{v, start})
		if at, err := region.ParseNumber(start.Text); err == nil && !p.unexpanded[start] {
			return at, p.moving[start]
		}
	}
	found := p.place(v)
	return found.Start, found.startMoves
}

// reference is an address such as "app.end-4".
type reference struct {
	region     *jsondoc.Value
	end, minus bool
	offset     uint64
}

// parse prefers a region's exact name to any other reading, since names may hold dots and dashes.
func (p *placer) parse(text string) (reference, error) {
	if named, found := p.parseEdge(text); found {
		return named, nil
	}
	name := text
	if sign := strings.LastIndexAny(text, "+-"); sign >= 0 {
		offset, err := region.ParseNumber(text[sign+1:])
		if named, found := p.parseEdge(text[:sign]); found {
			named.minus, named.offset = text[sign] == '-', offset
			return named, err
		}
		if err == nil {
			name = text[:sign]
		}
	}
	if name = strings.TrimSpace(name); name == "" || '0' <= name[0] && name[0] <= '9' || strings.Trim(name, "0123456789abcdefABCDEF") == "" {
		_, err := region.ParseNumber(text) // it was meant as one
		return reference{}, err
	}
	name = strings.TrimSuffix(strings.TrimSuffix(name, ".end"), ".start")
	hint := `write a number, or a region as in "app", "app.end" or "app.end-4"`
	if nearest := suggest.Nearest(name, slices.Sorted(maps.Keys(p.nodes))); nearest != "" {
		hint += "; there is a region " + strconv.Quote(nearest)
	}
	return reference{}, problem.BadInput("unknown-region", "%.80q is neither a number nor a place in a region of this artifact", text).WithHint("%s", hint)
}

func (p *placer) parseEdge(text string) (reference, bool) {
	for _, suffix := range []string{"", ".end", ".start"} {
		if name, found := strings.CutSuffix(strings.TrimSpace(text), suffix); found && name != "" && p.nodes[name] != nil {
			return reference{region: p.nodes[name], end: suffix == ".end"}, true
		}
	}
	return reference{}, false
}
