package hex

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// selectAll asks for every image of a file, merged.
	selectAll = "all"
	// mostImages is far above any real file, and keeps lists of choices short.
	mostImages = 256
)

// candidate is one of the images in a file.
type candidate struct {
	builder
	// id is a board, family or alternate setting, or else the place in the file, from 1.
	id uint64
	// label is id as a user types it, and name is another word that selects the image.
	label, name string
	// anonymous marks an id that is only a place in the file.
	anonymous bool
	entry     *uint64
}

// candidates are a file's images in the order of their appearance.
type candidates struct {
	list []*candidate
}

// get returns the candidate with the wanted id, and adds it if it is new.
func (c *candidates) get(wanted candidate) (*candidate, error) {
	for _, known := range c.list {
		if known.id == wanted.id && known.anonymous == wanted.anonymous {
			return known, nil
		}
	}
	if len(c.list) == mostImages {
		return nil, damaged("too-many-images", "the file holds more than %d images", mostImages)
	}
	added := wanted
	c.list = append(c.list, &added)
	return &added, nil
}

// another adds the next image of a text file.
func (c *candidates) another() (*candidate, error) {
	place := len(c.list) + 1
	return c.get(candidate{builder: builder{unit: "line"}, id: uint64(place), label: strconv.Itoa(place), anonymous: true})
}

// choose sets file.Image to the selected image, or to the only one that has
// data, and returns the candidates that went into it.
func (c *candidates) choose(file *File, selection string) ([]*candidate, error) {
	var size uint64
	for _, one := range c.list {
		size += one.size
	}
	if err := CheckSize(size); err != nil {
		return nil, err
	}
	chosen, err := c.selected(file, selection)
	if err != nil {
		return nil, err
	}
	file.Image = new(Image)
	for _, one := range chosen {
		image, err := one.image()
		if err != nil {
			return nil, err
		}
		if one.entry != nil {
			image.SetEntry(*one.entry)
		}
		if err := file.Image.Merge(image); err != nil {
			return nil, problem.BadInput("several-images", "image %s cannot join the others: %w", one.label, err).
				WithHint("pick one with --select: %s", labels(c.list))
		}
	}
	return chosen, nil
}

func (c *candidates) selected(file *File, selection string) ([]*candidate, error) {
	filled := slices.DeleteFunc(slices.Clone(c.list), func(one *candidate) bool { return one.size == 0 })
	if strings.EqualFold(selection, selectAll) || selection == "" && len(filled) <= 1 {
		return c.list, nil
	}
	if selection == "" {
		return nil, problem.BadInput("several-images", "the file holds %d images: %s", len(filled), describe(filled)).
			WithHint("pick one with --select: %s, or %s to merge them", labels(filled), selectAll)
	}
	if i := slices.IndexFunc(c.list, func(one *candidate) bool { return one.answersTo(selection) }); i >= 0 {
		return c.list[i : i+1], nil
	}
	if len(filled) == 0 || len(filled) == 1 && filled[0].anonymous {
		file.ignoreSelection(selection)
		return c.list, nil
	}
	return nil, problem.BadInput("unknown-image", "the file has no image %q, only %s", selection, describe(filled)).
		WithHint("pick one with --select: %s", labels(filled))
}

// ignoreSelection lets one selection serve a list of files, of which only some need it.
func (f *File) ignoreSelection(selection string) {
	if selection != "" && selection != "1" && !strings.EqualFold(selection, selectAll) {
		f.Warnings = append(f.Warnings, fmt.Sprintf("the file holds a single image, so the selection %q does not apply", selection))
	}
}

func (c *candidate) hasData() bool { return c.size > 0 }

func (c *candidate) answersTo(selection string) bool {
	if number, err := region.ParseNumber(selection); err == nil && number == c.id {
		return true
	}
	return strings.EqualFold(selection, c.name) || strings.EqualFold("0x"+selection, c.label)
}

func labels(list []*candidate) string {
	parts := make([]string, len(list))
	for i, one := range list {
		parts[i] = one.label
	}
	return strings.Join(parts, ", ")
}

func describe(list []*candidate) string {
	parts := make([]string, len(list))
	for i, one := range list {
		name := ""
		if one.name != "" {
			name = one.name + ", "
		}
		parts[i] = fmt.Sprintf("%s (%s%s from 0x%08X)", one.label, name, region.FormatSize(one.size), one.lowest)
	}
	return strings.Join(parts, ", ")
}
