package flash

import (
	"context"
	"fmt"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Difference is where a chip does not hold an image.
type Difference struct {
	Space  region.Memory
	Ranges region.Set
	// Expected and Found are the first bytes of the first range.
	Expected, Found []byte
	// Approximate says that Ranges has whole sectors of which only the hash is known
	// to be wrong. If the first is one of them, Found is empty.
	Approximate bool
	// Secret says that Expected and Found are left empty, as they would show part of Content.Secret.
	Secret bool
}

func (d Difference) String() string {
	size, first := region.FormatSize(d.Ranges.Len()), d.Ranges.Bounds().Start
	if d.Approximate {
		if size = "up to " + size; len(d.Found) == 0 && !d.Secret {
			return fmt.Sprintf("the %s differs in %s, by the device's hash of %s", d.Space, size, d.Ranges.Bounds())
		}
	}
	if d.Secret {
		return fmt.Sprintf("the %s differs in %s, first at 0x%08X, where the bytes are secret", d.Space, size, first)
	}
	return fmt.Sprintf("the %s differs in %s, first at 0x%08X: expected %s, found %s", d.Space, size, first, excerpt(d.Expected), excerpt(d.Found))
}

// difference is nil if nothing is wrong.
func (f *finding) difference(space region.Memory, expected *hex.Image, blank byte, secret region.Set) *Difference {
	if len(f.wrong) == 0 {
		return nil
	}
	first := region.Span(f.wrong[0].Start, min(f.wrong[0].Len(), excerptSize))
	difference := &Difference{Space: space, Ranges: f.wrong, Approximate: f.approximate, Secret: secret.Overlaps(first)}
	if difference.Secret {
		return difference
	}
	difference.Expected = expected.Read(first, blank)
	for segment := range f.bytes.Chunks(first) {
		difference.Found = append(difference.Found, segment.Data...)
	}
	return difference
}

// Compare looks at the chip wherever the images have data, by its hashes or by
// reading, and returns a Difference for each image that it does not hold.
func (s *Session) Compare(ctx context.Context, contents ...Content) ([]Difference, error) {
	defer s.meter.stop()
	var differences []Difference
	for _, content := range contents {
		if content.Image == nil {
			continue
		}
		data := content.Image.Ranges()
		if err := checkFit(s.chip, content.Space, data); err != nil {
			return nil, err
		}
		if err := s.checkReach(content.Space, data, Memory.checkable); err != nil {
			return nil, err
		}
		s.meter.restart()
		s.meter.begin(Reading, data.Len(), 1)
		var found finding
		for _, memory := range s.chip.memoriesIn(content.Space) {
			if err := s.newExaminer(memory, content.Image).examineSurely(ctx, &found, data.Intersect(region.NewSet(memory.Range)), true); err != nil {
				return nil, err
			}
		}
		if difference := found.difference(content.Space, content.Image, hex.Erased, content.Secret); difference != nil {
			differences = append(differences, *difference)
		}
	}
	return differences, nil
}
