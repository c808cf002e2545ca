// Package report describes firmware to people and to scripts: what a file or a
// product holds, and how two of them differ. Each report marshals as JSON, and
// its Text is free of control codes.
package report

import (
	"cmp"
	"slices"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Subject is what a report is about: a bare firmware file or a product.
type Subject struct {
	// Argument is how the user named it.
	Argument string
	File     *hex.File
	Product  *deploy.Product
}

func (s Subject) title() string {
	if s.Product != nil {
		return s.Product.Root.Ref().String()
	}
	return s.Argument
}

// Place names one memory of one chip.
type Place struct {
	Target string        `json:"target"`
	Memory region.Memory `json:"memory"`
}

var mainFlash = Place{deploy.MainTarget, region.Flash}

// heading leaves out the target that most products have alone.
func (p Place) heading() string {
	memory := "Flash"
	if p.Memory == region.EEPROM {
		memory = "EEPROM"
	}
	if p.Target == deploy.MainTarget {
		return memory
	}
	return memory + " of " + p.Target
}

// space is all that a subject puts into one place.
type space struct {
	Place
	board string
	// chip is the addresses that the board has, if that is known.
	chip region.Range
	// flashed is what the chip gets; image has the ignored data too.
	flashed, image *hex.Image
	parts          []part
}

// part is one artifact's share of a space.
type part struct {
	// owner is the id of the package.
	owner  string
	layout trace.Layout
	image  *hex.Image
}

func productSpaces(product *deploy.Product) ([]space, error) {
	all, err := deploy.Compose(product.Parts()...)
	if err != nil {
		return nil, err
	}
	spaces := make([]space, len(all))
	for i, composed := range all {
		s := space{
			Place: Place{composed.Target, composed.Memory}, board: composed.Board, chip: chipRange(composed),
			flashed: composed.Image, image: composed.Image.Clone(),
		}
		for _, one := range composed.Parts {
			s.parts = append(s.parts, part{one.Package.Ref().ID, one.Layout, one.Image})
			if err := s.addIgnored(one.Image); err != nil {
				return nil, err
			}
		}
		spaces[i] = s
	}
	return spaces, nil
}

func (s space) addIgnored(whole *hex.Image) error {
	for _, missing := range whole.Ranges().Subtract(s.image.Ranges()) {
		for chunk := range whole.Chunks(missing) {
			if err := s.image.Write(chunk.Address, chunk.Data); err != nil {
				return err
			}
		}
	}
	return nil
}

// chipRange is empty for a board that is unknown here, which is for flashing to refuse.
func chipRange(composed deploy.Composed) region.Range {
	board, err := composed.LoadBoard()
	switch {
	case err != nil || board == nil:
		return region.Range{}
	case composed.Memory == region.EEPROM:
		return board.EEPROM.Range()
	default:
		return board.Flash.Range()
	}
}

// fileSpace takes an ELF file's sections, or a DfuSe file's targets, for its regions.
func fileSpace(file *hex.File) space {
	var layout trace.Layout
	data := file.Image.Ranges()
	for _, section := range file.Sections {
		if !section.InRAM && data.Overlaps(section.Range) {
			layout.Regions = append(layout.Regions, region.Region{Name: section.Name, Range: section.Range})
		}
	}
	for _, target := range file.Targets {
		for _, r := range target.Ranges {
			layout.Regions = append(layout.Regions, region.Region{Name: targetName(target), Range: r})
		}
	}
	return space{Place: mainFlash, flashed: file.Image, image: file.Image, parts: []part{{layout: layout, image: file.Image}}}
}

// owned is a region and the package that defines it.
type owned struct {
	region.Region
	owner string
}

// regions come in address order, each before those inside it.
func (s space) regions() []owned {
	var all []owned
	for _, one := range s.parts {
		for _, r := range one.layout.Regions {
			all = append(all, owned{r, one.owner})
		}
	}
	slices.SortFunc(all, outerFirst)
	return all
}

func outerFirst(a, b owned) int {
	return cmp.Or(cmp.Compare(a.Start, b.Start), cmp.Compare(b.End, a.End), cmp.Compare(a.owner, b.owner), cmp.Compare(a.Name, b.Name))
}

// used is the bytes that are spoken for: data that is not filler, open fields
// and preserved regions.
func (s space) used() region.Set {
	var ranges []region.Range
	for _, one := range s.parts {
		ranges = append(ranges, one.used()...)
	}
	return region.NewSet(ranges...)
}

func (p part) used() region.Set {
	return p.image.Ranges().Subtract(p.layout.Padding(p.image)).Union(p.layout.UnitRanges()).Union(p.layout.Preserved())
}

func (s space) fields() []Field {
	var all []Field
	for _, one := range s.parts {
		all = append(all, Fields(one.owner, one.layout.Decode(one.image))...)
	}
	slices.SortStableFunc(all, func(a, b Field) int { return cmp.Compare(a.Start, b.Start) })
	return all
}
