package trace

import (
	"bytes"
	"errors"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// StampOptions adjusts [Layout.Stamp].
type StampOptions struct {
	// Overwrite lets every field replace data that the image already has.
	Overwrite bool
}

// Outcome is what a person should hear about a stamp that succeeded.
type Outcome struct {
	// Warnings are probably mistakes, such as data outside every region.
	Warnings []string
	// Notes are not, such as a version's suffix that a format has no room for.
	Notes []string
}

// Stamp writes the values, fills the gaps, computes the checksums, and checks
// the validations of the image. Per-unit fields stay open. A [BootImage] in
// it is resealed if its format allows, and else must not change. On failure the
// image is unchanged, and the error joins every problem of the failed step.
func (l Layout) Stamp(image *hex.Image, options StampOptions) (Outcome, error) {
	r, err := l.resolve()
	if err != nil {
		return Outcome{}, err
	}
	data := image.Ranges()
	s := stamping{resolved: r, options: options, original: image, image: image.Clone()}
	if err := errors.Join(r.checkPreserved(data), s.writeValues(data)); err != nil {
		return Outcome{}, err
	}
	if err := r.pad(s.image); err != nil {
		return Outcome{}, err
	}
	boots := BootImages(image)
	if err := errors.Join(s.writeChecksums(), r.keepBootable(boots, image, s.image), r.validateImage(s.image)); err != nil {
		return Outcome{}, err
	}
	*image = *s.image
	outcome := Outcome{Warnings: r.warnings(data), Notes: r.notes(data)}
	for _, damage := range problem.List(checkBootImages(boots)) {
		outcome.Warnings = append(outcome.Warnings, damage.Error())
	}
	return outcome, nil
}

// stamping is one run of Stamp. The guard looks at the original, so that it
// never mistakes filler for code.
type stamping struct {
	*resolved
	options         StampOptions
	original, image *hex.Image
}

func (s stamping) writeValues(data region.Set) error {
	var problems []error
	for _, p := range s.fields {
		switch {
		case p.format == Length:
			length, err := s.length(p, data)
			if err == nil {
				err = s.write(p, length)
			}
			problems = append(problems, err)
		case !p.computed:
			problems = append(problems, s.write(p, p.fixed))
		}
	}
	return errors.Join(problems...)
}

func (s stamping) writeChecksums() error {
	var problems []error
	for _, p := range s.checksums {
		problems = append(problems, s.write(p, p.checksum(s.image)))
	}
	return errors.Join(problems...)
}

// write stores a field's bytes. An open field has none yet, but passes the guard now.
func (s stamping) write(p *placed, encoded []byte) error {
	if err := s.image.Write(p.at.Start, encoded); err != nil {
		return p.fault("", err)
	}
	if s.options.Overwrite || p.Overwrite || p.home.Linked || isSpare(s.original, p.at, encoded) {
		return nil
	}
	return p.fault("region", problem.Refused("overwrite", "it would overwrite data at %v: %s", p.at, showImage(s.original, p.at)).
		WithHint(`check the address; if those bytes are a placeholder, set "overwrite": true on the field or pass --overwrite`))
}

// isSpare reports whether writing encoded at a place destroys nothing.
func isSpare(image *hex.Image, at region.Range, encoded []byte) bool {
	if holdsOnly(hex.Erased, image, at) || holdsOnly(0, image, at) {
		return true
	}
	for chunk := range image.Chunks(at) {
		if encoded == nil || !bytes.HasPrefix(encoded[chunk.Address-at.Start:], chunk.Data) {
			return false
		}
	}
	return true
}

func (r *resolved) checkPreserved(data region.Set) error {
	var problems []error
	for _, one := range r.Regions {
		if one.Preserve && data.Overlaps(one.Range) {
			inside := data.Intersect(region.NewSet(one.Range))
			problems = append(problems, regionFault(one, "preserve",
				problem.Refused("data-in-preserved", "it is preserved, but the image has data in it at %s", showSet(inside)).
					WithHint(`keep the linker out of it (a NOLOAD section), or remove "preserve"`)))
		}
	}
	return errors.Join(problems...)
}
