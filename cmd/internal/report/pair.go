package report

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// pair is one place as two subjects fill it.
type pair struct{ a, b space }

// pairUp decides what is compared with what.
func pairUp(a, b Subject, only Place) (pairs []pair, skipped []Place, err error) {
	switch {
	case a.File != nil && b.File != nil:
		if only != (Place{}) {
			return nil, nil, problem.BadInput("usage", "--target and --memory choose within a package, and these are two firmware files").
				WithHint("leave them out")
		}
		return []pair{{fileSpace(placedLike(a.File, b.File.Image)), fileSpace(placedLike(b.File, a.File.Image))}}, nil, nil
	case a.File != nil:
		pairs, skipped, err = pairUp(b, a, only)
		for i, p := range pairs {
			pairs[i] = pair{p.b, p.a}
		}
		return pairs, skipped, err
	}
	spaces, err := productSpaces(a.Product)
	if err != nil {
		return nil, nil, err
	}
	if b.File != nil {
		return pairWithFile(spaces, b.File, only)
	}
	others, err := productSpaces(b.Product)
	if err != nil {
		return nil, nil, err
	}
	for _, place := range placesOf(slices.Concat(spaces, others)) {
		if place.matches(only) {
			pairs = append(pairs, pair{spaceAt(spaces, place), spaceAt(others, place)})
		}
	}
	if len(pairs) == 0 && only != (Place{}) {
		return nil, nil, noSuchPlace(placesOf(slices.Concat(spaces, others)))
	}
	return pairs, nil, nil
}

func (p Place) matches(wanted Place) bool {
	return cmp.Or(wanted.Target, p.Target) == p.Target && cmp.Or(wanted.Memory, p.Memory) == p.Memory
}

func placesOf(spaces []space) []Place {
	var places []Place
	for _, s := range spaces {
		if !slices.Contains(places, s.Place) {
			places = append(places, s.Place)
		}
	}
	return places
}

func spaceAt(spaces []space, place Place) space {
	if i := slices.IndexFunc(spaces, func(s space) bool { return s.Place == place }); i >= 0 {
		return spaces[i]
	}
	return space{Place: place, flashed: new(hex.Image), image: new(hex.Image)}
}

func noSuchPlace(places []Place) error {
	choices := make([]string, len(places))
	for i, place := range places {
		choices[i] = "--target " + place.Target + " --memory " + string(place.Memory)
	}
	return problem.BadInput("choose-memory", "it is not clear which memory of the package to compare").
		WithHint("choose from: %s", cmp.Or(strings.Join(choices, "; "), "nothing, for it has no firmware"))
}

// placedLike moves a file that has no address to where the other image starts.
func placedLike(file *hex.File, other *hex.Image) *hex.File {
	if !file.Unplaced {
		return file
	}
	placed := *file
	placed.Image = file.Image.Clone()
	_ = placed.Image.Shift(int64(other.Bounds().Start)) // where it cannot go it stays, and differs
	return &placed
}

// pairWithFile sets a file beside the product's only memory, or else its main flash.
func pairWithFile(spaces []space, file *hex.File, only Place) (pairs []pair, skipped []Place, err error) {
	places := placesOf(spaces)
	candidates := slices.DeleteFunc(slices.Clone(places), func(p Place) bool { return !p.matches(only) })
	chosen := Place{cmp.Or(only.Target, mainFlash.Target), cmp.Or(only.Memory, mainFlash.Memory)}
	if len(candidates) == 1 {
		chosen = candidates[0]
	}
	if !slices.Contains(places, chosen) {
		return nil, nil, noSuchPlace(places)
	}
	images := map[Place]*hex.Image{chosen: placedLike(file, spaceAt(spaces, chosen).image).Image}
	if file.Machine == avrspace.Machine {
		images = avrImages(spaceAt(spaces, Place{chosen.Target, region.Flash}).withoutIgnored(file.Image), chosen, only)
	}
	for _, memory := range []region.Memory{region.Flash, region.EEPROM} {
		if place := (Place{chosen.Target, memory}); images[place] != nil {
			pairs = append(pairs, spaceAt(spaces, place).beside(images[place]))
		}
	}
	skipped = slices.DeleteFunc(candidates, func(p Place) bool { return images[p] != nil })
	return pairs, skipped, nil
}

func (s space) withoutIgnored(image *hex.Image) *hex.Image {
	image = image.Clone()
	for _, one := range s.parts {
		for _, ignored := range one.layout.Ignored() {
			image.Remove(ignored)
		}
	}
	return image
}

// avrImages shares out an AVR program, whose ELF file holds EEPROM data too.
func avrImages(image *hex.Image, chosen, only Place) map[Place]*hex.Image {
	contents := avrspace.Sort(hex.SplitAVR(image))
	images := map[Place]*hex.Image{}
	for memory, content := range map[region.Memory]*hex.Image{region.Flash: contents.ForFlash(image), region.EEPROM: contents.EEPROM} {
		if place := (Place{chosen.Target, memory}); place == chosen || content.Size() > 0 && place.matches(only) {
			images[place] = content
		}
	}
	return images
}

// beside reads a bare image by the layouts of s. Ignored data counts only if the
// file has some too, since composing drops it.
func (s space) beside(image *hex.Image) pair {
	bare := space{Place: s.Place, image: image}
	for _, one := range s.parts {
		bare.parts = append(bare.parts, part{one.owner, one.layout, image})
	}
	if len(s.image.Ranges().Subtract(s.flashed.Ranges()).Intersect(image.Ranges())) == 0 {
		s.image, s.parts = s.flashed, slices.Clone(s.parts)
		for i := range s.parts {
			s.parts[i].image = s.flashed
		}
	}
	return pair{s, bare}
}
