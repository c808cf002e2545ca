package flash

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Read returns bytes that decisions will rest on, such as a hardware revision or
// a serial number. It guards against errors on the wire, and where a run that
// died has erased bytes that it had backed up, it returns those.
func (s *Session) Read(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	if err := s.checkReadable(space, region.NewSet(r)); err != nil {
		return nil, err
	}
	s.meter.begin(Reading, 0, 0)
	defer s.meter.stop()
	data := make([]byte, r.Len())
	for _, memory := range s.chip.memoriesIn(space) {
		part := r.Intersect(memory.Range)
		if part.Empty() {
			continue
		}
		found, err := s.readOwned(ctx, memory, region.Set{part})
		if err != nil {
			return nil, err
		}
		if found.Size() < part.Len() {
			return nil, problem.Refused("outside-memory", "the %s of the %s ends before 0x%08X", memory.Name, s.chip.Name, part.End)
		}
		copy(data[part.Start-r.Start:], found.Read(part, memory.Erased))
	}
	return data, nil
}

// Dump returns what the chip holds in the ranges, just as it is. A memory of
// unknown size gives as much as it has.
func (s *Session) Dump(ctx context.Context, space region.Memory, ranges region.Set) (*hex.Image, error) {
	if err := s.checkReadable(space, ranges); err != nil {
		return nil, err
	}
	s.meter.restart()
	total := ranges.Len()
	for _, memory := range s.chip.memoriesIn(space) {
		if memory.SizeUnknown && ranges.Covers(memory.Range) {
			total = 0
		}
	}
	s.meter.begin(Reading, total, 1)
	defer s.meter.stop()
	image := new(hex.Image)
	for _, memory := range s.chip.memoriesIn(space) {
		for _, r := range ranges.Intersect(region.NewSet(memory.Range)) {
			data, err := s.read(ctx, memory, r, true)
			if err == nil {
				err = image.Add(r.Start, data)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return image, nil
}

// Difference is where a chip does not hold an image.
type Difference struct {
	Space  region.Memory
	Ranges region.Set
	// Expected and Found are the first bytes of the first range.
	Expected, Found []byte
}

func (d Difference) String() string {
	return fmt.Sprintf("the %s differs in %s, first at 0x%08X: expected %s, found %s",
		d.Space, region.FormatSize(d.Ranges.Len()), d.Ranges.Bounds().Start, excerpt(d.Expected), excerpt(d.Found))
}

func newDifference(space region.Memory, ranges region.Set, expected, found *hex.Image, blank byte) Difference {
	first := region.Span(ranges[0].Start, min(ranges[0].Len(), excerptSize))
	difference := Difference{Space: space, Ranges: ranges, Expected: expected.Read(first, blank)}
	for segment := range found.Chunks(first) {
		difference.Found = append(difference.Found, segment.Data...)
	}
	return difference
}

// Compare reads the chip wherever the images have data, and returns a
// Difference for each image that it does not hold.
func (s *Session) Compare(ctx context.Context, contents ...Content) ([]Difference, error) {
	var differences []Difference
	for _, content := range contents {
		if content.Image == nil {
			continue
		}
		data := content.Image.Ranges()
		if err := checkFit(s.chip, content.Space, data); err != nil {
			return nil, err
		}
		found, err := s.Dump(ctx, content.Space, data)
		if err != nil {
			return nil, err
		}
		if err := s.confirm(ctx, content, found); err != nil {
			return nil, err
		}
		if wrong := found.Conflicts(content.Image).Union(data.Subtract(found.Ranges())); len(wrong) > 0 {
			differences = append(differences, newDifference(content.Space, wrong, content.Image, found, hex.Erased))
		}
	}
	return differences, nil
}

// mostGlitches is more wrong places than noise on the wire would explain.
const mostGlitches = 8

// confirm reads a few isolated differences again: replies carry no checksum.
func (s *Session) confirm(ctx context.Context, content Content, found *hex.Image) error {
	wrong := found.Conflicts(content.Image)
	if wrong.Len() > mostGlitches {
		return nil
	}
	for _, memory := range s.chip.memoriesIn(content.Space) {
		for _, r := range wrong.Intersect(region.NewSet(memory.Range)) {
			data, err := s.readSurely(ctx, memory, r)
			if err == nil {
				err = found.Write(r.Start, data)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Session) checkReadable(space region.Memory, ranges region.Set) error {
	if s.chip.Protected {
		return readProtected(s.chip)
	}
	memories := s.chip.memoriesIn(space)
	if len(memories) == 0 && len(ranges) > 0 {
		return problem.Refused("no-such-memory", "the bootloader of the %s reaches no %s", s.chip.Name, space)
	}
	for _, memory := range memories {
		if memory.Unreadable && (ranges.Overlaps(memory.Range) || len(memories) == 1) {
			return unreadable(memory, ErrUnreadable)
		}
	}
	if outside := s.chip.outside(space, ranges); len(outside) > 0 {
		return problem.Refused("outside-memory", "%s lies outside the %s of the %s (%s)", outside[0], space, s.chip.Name, memories[0].Range).
			WithHint("check the address and the board; 'fwpkg identify' lists the chip's memories")
	}
	return nil
}

func unreadable(memory Memory, cause error) error {
	if memory.Unwritable != "" {
		return problem.Refused("unreadable", "%s: %w: %s", memory.Name, cause, memory.Unwritable)
	}
	return problem.Refused("unreadable", "%s: %w", memory.Name, cause).
		WithHint("this bootloader does not give its memory out; only a debug probe may reach it")
}

// read is the one place that reads the device.
func (s *Session) read(ctx context.Context, memory Memory, r region.Range, counted bool) ([]byte, error) {
	progress := func(int) {}
	if counted {
		progress = s.meter.advance
	}
	data, err := s.device.Read(ctx, memory.Space, r, progress)
	switch size := uint64(len(data)); {
	case errors.Is(err, ErrUnreadable):
		return nil, unreadable(memory, err)
	case err == nil && (size > r.Len() || size < r.Len() && !memory.SizeUnknown):
		return nil, problem.Failed("device-error", "reading %s gave %d bytes", r, size)
	}
	return data, deviceError(err)
}

const (
	// mostReads allows for two errors on the wire.
	mostReads = 5
	// sureChunk is how much is read again after one.
	sureChunk = 4 << 10
)

// readSurely reads until the same bytes come twice running. Serial bootloaders
// send no checksum, and a wrong bit in a kept byte would be written back and
// pass verification. USB checks its own packets.
func (s *Session) readSurely(ctx context.Context, memory Memory, r region.Range) ([]byte, error) {
	if memory.FastReads || memory.SizeUnknown {
		return s.read(ctx, memory, r, false)
	}
	var all []byte
	for start := r.Start; start < r.End; start += sureChunk {
		chunk := region.Span(start, sureChunk).Intersect(r)
		var previous []byte
		for attempt := 1; ; attempt++ {
			data, err := s.read(ctx, memory, chunk, false)
			if err != nil {
				return nil, err
			}
			if bytes.Equal(data, previous) {
				break
			}
			if attempt == mostReads {
				return nil, problem.Failed("unstable-read", "%s reads differently each time", chunk).
					WithHint("check the cable and the ground, or lower the rate with --baud")
			}
			previous = data
		}
		all = append(all, previous...)
	}
	return all, nil
}

// readOwned returns the bytes that belong to the chip: those that it holds, or
// those of a backup that is waiting to be restored.
func (s *Session) readOwned(ctx context.Context, memory Memory, ranges region.Set) (*hex.Image, error) {
	image := new(hex.Image)
	if len(ranges) == 0 {
		return image, nil
	}
	earlier, err := s.earlierRuns(ctx)
	if err != nil {
		return nil, err
	}
	if len(earlier.doubted[memory.Space].Intersect(ranges)) > 0 {
		return nil, earlier.doubt
	}
	// Many small ranges are cheaper to read as one.
	runs := bridge(ranges, shortGap, region.NewSet(memory.Range))
	for _, r := range runs {
		data, err := s.readSurely(ctx, memory, r)
		if err != nil {
			return nil, err
		}
		if saved := earlier.restore[memory.Space]; saved != nil {
			for segment := range saved.Chunks(r) {
				offset := segment.Address - r.Start
				for uint64(len(data)) < offset+uint64(len(segment.Data)) {
					data = append(data, memory.Erased) // a stream that was cut short
				}
				copy(data[offset:], segment.Data)
			}
		}
		if err := image.Add(r.Start, data); err != nil {
			return nil, err
		}
	}
	for _, gap := range runs.Subtract(ranges) {
		image.Remove(gap)
	}
	return image, nil
}
