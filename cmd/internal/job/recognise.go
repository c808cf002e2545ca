package job

import (
	"context"
	"reflect"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Examiner holds one chip against many packages, and reads no byte twice.
type Examiner struct {
	link *Link
	seen map[region.Memory]*hex.Image
}

// Examine begins looking at what a chip holds.
func Examine(link *Link) *Examiner {
	return &Examiner{link, map[region.Memory]*hex.Image{region.Flash: {}, region.EEPROM: {}}}
}

func (e *Examiner) reader(ctx context.Context, memory region.Memory) trace.Reader {
	seen := e.seen[memory]
	return func(r region.Range) ([]byte, error) {
		for _, missing := range region.NewSet(r).Subtract(seen.Ranges()) {
			read, err := e.link.Dump(ctx, memory, region.Set{missing})
			if err != nil {
				return nil, err
			}
			if err := seen.Merge(read); err != nil {
				return nil, err
			}
		}
		return seen.Read(r, hex.Erased), nil
	}
}

func isReadable(m flash.Memory) bool   { return !m.Unreadable }
func isComparable(m flash.Memory) bool { return !m.Unreadable || m.Hash != flash.NoHash }

// fits reports whether the chip has readable memory wherever the part has data or fields.
func (e *Examiner) fits(p deploy.Part) bool { return e.liesIn(p, isReadable) }

func (e *Examiner) liesIn(p deploy.Part, suits func(flash.Memory) bool) bool {
	var suitable []region.Range
	for _, memory := range e.link.Chip.Memories {
		if memory.Space == p.Memory && suits(memory) {
			suitable = append(suitable, memory.Range)
		}
	}
	return len(flashedRanges(p).Union(p.Layout.UnitRanges()).Subtract(region.NewSet(suitable...))) == 0
}

func flashedRanges(p deploy.Part) region.Set { return p.Image.Ranges().Subtract(p.Layout.Ignored()) }

// Fields decodes the chip by the layouts of those parts that fit it. A field
// that several parts agree on is listed once.
func (e *Examiner) Fields(ctx context.Context, parts []deploy.Part) ([]report.Field, error) {
	fields := []report.Field{}
	for _, p := range parts {
		if !e.fits(p) {
			continue
		}
		readings, err := p.Layout.DecodeDevice(e.reader(ctx, p.Memory))
		if err != nil {
			return nil, err
		}
		for _, field := range report.Fields(p.Package.Ref().ID, readings) {
			if !slices.ContainsFunc(fields, func(f report.Field) bool { return reflect.DeepEqual(f, field) }) {
				fields = append(fields, field)
			}
		}
	}
	report.HideSecrets(fields)
	return fields, nil
}

// Holds returns the product's parts for the first of its targets that the chip
// holds in full, per-unit fields apart, or nil.
func (e *Examiner) Holds(ctx context.Context, product *deploy.Product) ([]deploy.Part, error) {
	for rest := product.Parts(); len(rest) > 0; {
		target := rest[0].Target
		here := slices.DeleteFunc(slices.Clone(rest), func(p deploy.Part) bool { return p.Target != target })
		rest = slices.DeleteFunc(rest, func(p deploy.Part) bool { return p.Target == target })
		if held, err := e.holdsAll(ctx, here); err != nil || held {
			return here, err
		}
	}
	return nil, nil
}

func (e *Examiner) holdsAll(ctx context.Context, parts []deploy.Part) (bool, error) {
	// Blank flash must not count as holding a package that is only filler or open fields.
	distinctive := false
	for _, p := range parts {
		if !e.liesIn(p, isComparable) {
			return false, nil
		}
		fixed := flashedRanges(p).Subtract(p.Layout.UnitDependentIn(p.Image)).Subtract(bootloaderOwned(p))
		distinctive = distinctive || len(fixed.Subtract(p.Layout.Padding(p.Image))) > 0
		differs, err := e.differs(ctx, p, fixed)
		if problem.Is(err, "outside-memory") {
			return false, nil // a device of unknown size turned out too small
		}
		if differs || err != nil {
			return false, err
		}
	}
	return distinctive, nil
}

// differs looks at the fields and the first block before the rest: a version or
// a checksum tells releases apart in a few bytes.
func (e *Examiner) differs(ctx context.Context, p deploy.Part, fixed region.Set) (differs bool, err error) {
	if !e.fits(p) { // so only its hashes can tell
		wrong, err := e.link.compare(ctx, p.Memory, p.Image, fixed)
		return len(wrong) > 0, err
	}
	var fields []region.Range
	for _, reading := range p.Layout.Decode(p.Image) {
		fields = append(fields, reading.At)
	}
	read := e.reader(ctx, p.Memory)
	for _, telling := range []region.Set{region.NewSet(fields...), {region.Span(fixed.Bounds().Start, compareBlock)}} {
		if _, differs, err = firstDifference(read, p.Image, fixed.Intersect(telling)); differs || err != nil {
			return differs, err
		}
	}
	if fixed, err = e.link.unproven(ctx, p.Memory, p.Image, fixed); err == nil {
		_, differs, err = firstDifference(read, p.Image, fixed)
	}
	return differs, err
}

// Readable reports whether the chip's flash can be looked at, if only by its hashes.
func (e *Examiner) Readable() bool {
	return !e.link.Chip.Protected && slices.ContainsFunc(e.link.Chip.Memories, func(m flash.Memory) bool {
		return m.Space == region.Flash && isComparable(m)
	})
}
