package trace

import (
	"bytes"
	"errors"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const restampHint = "the image was changed after stamping, or stamped from another description; stamp it again"

// Verify checks a stamped image: every value, length and checksum, the filled
// gaps, the preserved regions, the validations and any [BootImage]. Per-unit fields
// may hold anything. The warnings are those of [Layout.Stamp].
func (l Layout) Verify(image *hex.Image) (warnings []string, err error) {
	r, err := l.resolve()
	if err != nil {
		return nil, err
	}
	data := image.Ranges()
	problems := []error{r.checkPreserved(data)}
	for _, one := range r.paddings() {
		if gaps := one.where.Subtract(data); len(gaps) > 0 {
			problems = append(problems, one.fault(problem.Refused("field-mismatch", "the gaps at %s are not filled", showSet(gaps)).WithHint(restampHint)))
		}
	}
	for _, p := range r.fields {
		problems = append(problems, r.verifyField(p, image, data))
	}
	problems = append(problems, r.validateImage(image), checkBootImages(BootImages(image)))
	return r.warnings(data), errors.Join(problems...)
}

func (r *resolved) verifyField(p *placed, image *hex.Image, data region.Set) error {
	expected := p.fixed
	switch {
	case p.perUnit:
		return nil
	case !data.Covers(p.at):
		return p.fault("", problem.Refused("field-mismatch", "the image does not hold all of %v: %s", p.at, showImage(image, p.at)).WithHint(restampHint))
	case p.format == Length:
		return r.verifyLength(p, image, data)
	case p.computed:
		expected = p.checksum(image)
	}
	if found := image.Read(p.at, hex.Erased); !bytes.Equal(found, expected) {
		return p.fault("", problem.Refused("field-mismatch", "expected %s at 0x%08X, found %s", p.show(expected), p.at.Start, p.show(found)).WithHint(restampHint))
	}
	return nil
}
