package flash

import (
	"bytes"
	"context"
	"errors"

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
// unknown size gives as much as it has. A device's hash confirms what is read.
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
			data, err := s.readConfirmed(ctx, memory, r, true)
			if errors.Is(err, ErrNoHash) {
				data, err = s.read(ctx, memory, r, true)
			}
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

func (s *Session) checkReadable(space region.Memory, ranges region.Set) error {
	return s.checkReach(space, ranges, func(m Memory) bool { return !m.Unreadable })
}

// checkReach refuses ranges that lie in no memory, or in one that is not open.
func (s *Session) checkReach(space region.Memory, ranges region.Set, open func(Memory) bool) error {
	if s.chip.Protected {
		return readProtected(s.chip)
	}
	memories := s.chip.memoriesIn(space)
	if len(memories) == 0 && len(ranges) > 0 {
		return problem.Refused("no-such-memory", "the bootloader of the %s reaches no %s", s.chip.Name, space)
	}
	for _, memory := range memories {
		if !open(memory) && (ranges.Overlaps(memory.Range) || len(memories) == 1) {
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
	if memory.Unreadable {
		return nil, unreadable(memory, ErrUnreadable)
	}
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

func unstable(r region.Range, how string) error {
	return problem.Failed("unstable-read", "%s reads %s", r, how).WithHint("check the cable and the ground, or lower the rate with --baud")
}

// readConfirmed reads until the device's hash agrees, or gives ErrNoHash. Some
// servers answer a read that failed with zeros, so a second one would prove nothing.
func (s *Session) readConfirmed(ctx context.Context, memory Memory, r region.Range, counted bool) ([]byte, error) {
	if !s.hashes(memory) || memory.SizeUnknown {
		return nil, ErrNoHash
	}
	size := uint64(sureChunk)
	if memory.FastReads {
		size = longestQuestion
	}
	var all []byte
	for start := r.Start; start < r.End; start += size {
		chunk := region.Span(start, size).Intersect(r)
		// The first guess is that it is blank, which saves reading it at all.
		data := bytes.Repeat([]byte{memory.Erased}, int(chunk.Len()))
		for reads := 0; ; reads++ {
			same, err := s.hashesTo(ctx, memory, start, data)
			if err != nil {
				return nil, err
			}
			if same {
				break
			}
			if reads == mostReads {
				return nil, unstable(chunk, "other bytes each time than the device's hash of it says")
			}
			if data, err = s.read(ctx, memory, chunk, false); err != nil {
				return nil, err
			}
		}
		if all = append(all, data...); counted {
			s.meter.advance(len(data))
		}
	}
	return all, nil
}

// readSurely reads until a hash confirms the bytes, or else until the same come
// twice running. Serial bootloaders send no checksum, and a wrong bit in a kept
// byte would be written back and pass verification. USB checks its own packets.
func (s *Session) readSurely(ctx context.Context, memory Memory, r region.Range) ([]byte, error) {
	if data, err := s.readConfirmed(ctx, memory, r, false); !errors.Is(err, ErrNoHash) {
		return data, err
	}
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
				return nil, unstable(chunk, "differently each time")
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
