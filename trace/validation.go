package trace

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// expectation is a validation with its addresses worked out.
type expectation struct {
	Validation
	codec
	// home is the zero Region if the validation names none.
	home region.Region
	// content is expected at at, unless it is nil.
	content []byte
	at      region.Range
}

func (r *resolved) addValidation(v Validation) error {
	if err := checkShape(v); err != nil {
		return err
	}
	e := expectation{Validation: v}
	if v.Region != "" {
		var err error
		if e.home, err = r.lookUp(v.Region); err != nil {
			return v.fault("region", err)
		}
	}
	if v.Address != nil && v.Region != "" && *v.Address != e.home.Start {
		return v.fault("address", problem.Refused("validation", "region %q starts at 0x%08X, not at 0x%08X", v.Region, e.home.Start, *v.Address).
			WithHint("something moved it, probably the linker; whatever reads it at 0x%08X would not find it", *v.Address))
	}
	if v.Format != "" {
		if err := r.expectContent(&e); err != nil {
			return err
		}
	}
	r.expectations = append(r.expectations, e)
	return nil
}

func checkShape(v Validation) error {
	bad := func(key, message, hint string) error {
		return v.fault(key, problem.BadInput("bad-validation", "%s", message).WithHint("%s", hint))
	}
	switch {
	case v.Format == "" && v.Value != "":
		return bad("value", `a value needs a "format"`, `say how it is stored, such as "u8", "u32", "string" or "bytes"`)
	case v.Region == "" && v.Address == nil:
		return bad("", "it does not say where to look", `give a "region", an "address", or both`)
	case v.Format == "" && v.OnDevice:
		return bad("on", "a check on the device needs content to compare", `give a "format" and a "value"`)
	case v.Format == "" && (v.Region == "" || v.Address == nil):
		return bad("", "it checks nothing", `give a "region" with its "address", or a "format" and a "value"`)
	}
	return nil
}

func (r *resolved) expectContent(e *expectation) error {
	spec, err := e.Format.spec()
	if err != nil {
		return e.fault("format", err)
	}
	if spec.format == CustomCRC {
		return e.fault("format", problem.BadInput("bad-validation", "%s has no size of its own", spec.format).WithHint(`compare it as "u16", "u32" or "bytes"`))
	}
	if e.Region != "" && e.home.Empty() && e.home.Linked {
		return e.fault("region", emptyRegion(e.home))
	}
	text, fixed := fixedText(e.Value)
	if !fixed {
		return e.fault("value", problem.BadInput("bad-validation", "an expected value cannot differ from unit to unit").WithHint("remove ${unit.…}"))
	}
	e.codec = newCodec(spec, e.BigEndian, e.home.Len())
	if e.content, err = r.encodeFixed(e.codec, text); err != nil {
		return e.fault("value", err)
	}
	start := e.home.Start
	if e.Address != nil {
		start = *e.Address
	}
	if e.at = region.Span(start, uint64(len(e.content))); e.at.Len() != uint64(len(e.content)) {
		return e.fault("address", problem.BadInput("bad-validation", "the value runs past the last address"))
	}
	return nil
}

func (e expectation) compare(found []byte, secret region.Set, holder, hint string) error {
	if bytes.Equal(found, e.content) {
		return nil
	}
	shown := e.show(found)
	if secret.Overlaps(e.at) {
		shown = "other bytes, which are secret"
	}
	return e.fault("value", problem.Refused("validation", "expected %s at 0x%08X, but %s has %s", e.show(e.content), e.at.Start, holder, shown).
		WithHint("%s", hint))
}

func (r *resolved) validateImage(image *hex.Image) error {
	data := image.Ranges()
	// An open field will be there when it matters.
	held := data.Union(r.unitRanges())
	var problems []error
	for _, e := range r.expectations {
		switch missing := region.NewSet(e.home.Range).Subtract(held); {
		case e.OnDevice:
		case e.Address != nil && len(missing) > 0:
			problems = append(problems, e.fault("region", problem.Refused("validation", "the image lacks %s of region %v", showSet(missing), e.home).
				WithHint("check that the linker keeps it, and that the region is no longer than its content")))
		case !data.Covers(e.at):
			problems = append(problems, e.fault("value", problem.Refused("validation", "expected %s at 0x%08X, but the image has no data at %s",
				e.show(e.content), e.at.Start, showSet(region.NewSet(e.at).Subtract(data))).
				WithHint(`check the address; to check what the chip holds before it is flashed, set "on": "device"`)))
		default:
			problems = append(problems, e.compare(image.Read(e.at, hex.Erased), nil, "the image", "check that this is the right build"))
		}
	}
	return errors.Join(problems...)
}

// CheckDevice checks the validations that are on the device. Call it before
// anything is erased. It reads nothing if there are none.
func (l Layout) CheckDevice(read Reader) error {
	return l.checkChip(read, true, "this firmware is not meant for this board; check the board, the package and its variant")
}

// CheckFlashed checks the content that the image's validations expect, on a
// chip that should hold the image. Ignored bytes never get there, and are skipped.
func (l Layout) CheckFlashed(read Reader) error {
	return l.checkChip(read, false, "the chip does not hold this firmware; flash it")
}

func (l Layout) checkChip(read Reader, onDevice bool, hint string) error {
	r, err := l.resolve()
	if err != nil {
		return err
	}
	var problems []error
	for _, e := range r.expectations {
		if e.OnDevice != onDevice || e.content == nil || !onDevice && r.ignored.Overlaps(e.at) {
			continue
		}
		found, err := read.exactly(e.at)
		if err != nil {
			return e.fault("", err)
		}
		problems = append(problems, e.compare(found, l.RangesOfUnit(l.SecretNames()), "the device", hint))
	}
	return errors.Join(problems...)
}

// exactly keeps a short read from passing as content.
func (read Reader) exactly(at region.Range) ([]byte, error) {
	found, err := read(at)
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading %v: %w", at, err)
	case uint64(len(found)) != at.Len():
		return nil, problem.Failed("short-read", "reading %v gave %d bytes, not %d", at, len(found), at.Len())
	}
	return found, nil
}
