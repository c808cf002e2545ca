// Package convert makes one firmware file of packages and bare files.
package convert

import (
	"fmt"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Options say what goes into the file, in the order in which they are applied.
type Options struct {
	// Target and Memory choose among the images of packages, and are where bare files go.
	Target string
	Memory region.Memory
	// Unit gives values for ${unit.NAME}.
	Unit map[string]string
	// Keep, unless empty, and Exclude crop the image. Both count in the inputs' addresses.
	Keep, Exclude region.Set
	Offset        int64
	// Write.Fill, if set, fills the gaps in any format. What Write.Container
	// leaves open is taken over from the bare files.
	Write hex.WriteOptions
}

// Output is a file that is ready for hex.Write.
type Output struct {
	Image           *hex.Image
	Write           hex.WriteOptions
	Warnings, Notes []string

	// preserved is what the packages leave to the device.
	preserved region.Set
}

// Prepare merges the operands and reshapes the image.
func Prepare(operands []*operand.Operand, options Options) (*Output, error) {
	out := &Output{Write: options.Write}
	if err := out.merge(operands, options); err != nil {
		return nil, err
	}
	if err := out.crop(options); err != nil {
		return nil, err
	}
	if err := out.fill(options); err != nil {
		return nil, err
	}
	if err := out.inherit(operands, options.Offset); err != nil {
		return nil, err
	}
	if err := out.Image.Shift(options.Offset); err != nil {
		return nil, err
	}
	if extent := options.Keep.Bounds(); !extent.Empty() && !out.Write.Format.HasAddresses() {
		if out.Write.Range = moved(extent, options.Offset); out.Write.Range.Len() != extent.Len() {
			return nil, problem.BadInput("address-overflow", "moving the range %v by %#x leaves the address space", extent, options.Offset).
				WithHint("--range counts in the inputs' addresses, before --offset")
		}
	}
	out.warnOfFilledPreserved(options.Offset)
	out.Notes = append(out.Notes, hex.Omissions(out.Image, out.Write)...)
	return out, nil
}

func (o *Output) crop(options Options) error {
	before := o.Image.Clone()
	unwanted := options.Exclude
	if len(options.Keep) > 0 {
		unwanted = unwanted.Union(region.NewSet(before.Bounds()).Subtract(options.Keep))
	}
	for _, r := range unwanted {
		o.Image.Remove(r)
	}
	switch dropped := before.Size() - o.Image.Size(); {
	case before.Size() == 0:
		o.warnf("the inputs hold no data")
	case o.Image.Size() == 0 && (options.Write.Fill == nil || len(options.Keep) == 0):
		return problem.BadInput("empty-image", "no data is left: the inputs lie within %v", before.Bounds()).
			WithHint("--range and --exclude count in the inputs' addresses, before --offset")
	case dropped > 0:
		o.notef("%s of data is left out", region.FormatSize(dropped))
	}
	return nil
}

// fill spares what is excluded or preserved. A flat format fills as it is
// written, which is also where too wide a gap is refused.
func (o *Output) fill(options Options) error {
	if o.Write.Fill == nil || !o.Write.Format.HasAddresses() {
		return nil
	}
	wanted := options.Keep
	if len(wanted) == 0 {
		wanted = region.NewSet(o.Image.Bounds())
	}
	for _, r := range wanted.Subtract(options.Exclude).Subtract(o.preserved) {
		if err := o.Image.Fill(r, *o.Write.Fill); err != nil {
			return fmt.Errorf("filling %v: %w", r, err)
		}
	}
	return nil
}

func (o *Output) warnOfFilledPreserved(offset int64) {
	if len(o.preserved) == 0 {
		return
	}
	if filled := hex.Extent(o.Image, o.Write).Intersect(movedSet(o.preserved, offset)); len(filled) > 0 {
		o.warnf("%s cannot leave %v open, so flashing this file overwrites bytes that the device should keep", o.Write.Format.Title(), filled)
	}
}

// moved gives the part of r that stays within the address space.
func moved(r region.Range, offset int64) region.Range {
	if offset < 0 {
		down := -uint64(offset)
		return region.Range{Start: r.Start - min(r.Start, down), End: r.End - min(r.End, down)}
	}
	return region.Span(region.Span(r.Start, uint64(offset)).End, r.Len())
}

func movedSet(set region.Set, offset int64) region.Set {
	ranges := make([]region.Range, len(set))
	for i, r := range set {
		ranges[i] = moved(r, offset)
	}
	return region.NewSet(ranges...)
}

func (o *Output) warnf(format string, args ...any) {
	o.Warnings = append(o.Warnings, fmt.Sprintf(format, args...))
}

func (o *Output) notef(format string, args ...any) {
	o.Notes = append(o.Notes, fmt.Sprintf(format, args...))
}
