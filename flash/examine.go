package flash

import (
	"context"
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// examiner holds one memory against an image, whose gaps stand for blank bytes.
// It asks for hashes where the device has them, and reads where it has not.
type examiner struct {
	session *Session
	memory  Memory
	image   *hex.Image
	// seams are the ascending addresses that no question may span.
	seams []uint64
}

func (s *Session) newExaminer(memory Memory, image *hex.Image) examiner {
	x := examiner{session: s, memory: memory, image: image}
	if s.hashes(memory) && memory.Hash == HashCRC32MPEG2 {
		x.seams = crcSeams(memory, image)
	}
	return x
}

func (x examiner) expected(r region.Range) []byte { return x.image.Read(r, x.memory.Erased) }

// finding is where a chip does not hold what it should.
type finding struct {
	wrong region.Set
	// bytes has what was read in and around the wrong places.
	bytes hex.Image
	// approximate says that wrong has whole sectors of which only the hash is known.
	approximate bool
}

// examine adds to f what is wrong in set. With counted it reports its progress.
func (x examiner) examine(ctx context.Context, f *finding, set region.Set, counted bool) error {
	suspects, err := x.wrongSectors(ctx, set, counted)
	if err == nil {
		return x.lookCloser(ctx, f, suspects)
	}
	if !errors.Is(err, ErrNoHash) {
		return err
	}
	for _, r := range set {
		data, err := x.session.read(ctx, x.memory, r, counted)
		if err != nil {
			return err
		}
		x.note(f, r, data)
	}
	return nil
}

func (x examiner) note(f *finding, r region.Range, data []byte) {
	if differs := differing(r.Start, x.expected(r), data); len(differs) > 0 {
		f.wrong = f.wrong.Union(differs)
		_ = f.bytes.Write(r.Start, data) // it lies within a memory
	}
}

// mostGlitches is more wrong places than noise on the wire would explain.
const mostGlitches = 8

// examineSurely reads a few isolated differences again: replies carry no checksum.
func (x examiner) examineSurely(ctx context.Context, f *finding, set region.Set, counted bool) error {
	if err := x.examine(ctx, f, set, counted); err != nil {
		return err
	}
	doubtful := f.wrong.Intersect(set)
	if doubtful.Len() > mostGlitches || x.session.hashes(x.memory) {
		return nil
	}
	f.wrong = f.wrong.Subtract(doubtful)
	for _, r := range doubtful {
		data, err := x.session.readSurely(ctx, x.memory, r)
		if err != nil {
			return err
		}
		x.note(f, r, data)
	}
	return nil
}

// questions cuts set into the ranges for which a hash is asked.
func (x examiner) questions(set region.Set) []region.Range {
	var questions []region.Range
	for _, rest := range set {
		for !rest.Empty() {
			question := region.Span(rest.Start, longestQuestion).Intersect(rest)
			if next, _ := slices.BinarySearch(x.seams, rest.Start+1); next < len(x.seams) {
				question.End = min(question.End, x.seams[next])
			}
			questions, rest.Start = append(questions, question), question.End
		}
	}
	return questions
}

// matches reports whether the hashes of set are right. It stops at the first that is not.
func (x examiner) matches(ctx context.Context, set region.Set) (bool, error) {
	for _, r := range x.questions(set) {
		if same, err := x.session.hashesTo(ctx, x.memory, r.Start, x.expected(r)); err != nil || !same {
			return false, err
		}
	}
	return true, nil
}

// wrongSectors returns the parts of set, sector by sector, whose hashes are wrong.
func (x examiner) wrongSectors(ctx context.Context, set region.Set, counted bool) ([]region.Range, error) {
	if !x.session.hashes(x.memory) {
		return nil, ErrNoHash
	}
	var wrong []region.Range
	for _, r := range x.questions(set) {
		same, err := x.matches(ctx, region.Set{r})
		if err != nil {
			return nil, err
		}
		if counted {
			x.session.meter.advance(int(r.Len()))
		}
		if same {
			continue
		}
		for _, sector := range x.memory.sectorsOf(region.Set{r}) {
			part := sector.Intersect(r)
			if same, err = x.matches(ctx, region.Set{part}); err != nil {
				return nil, err
			} else if !same {
				wrong = append(wrong, part)
			}
		}
	}
	return wrong, nil
}

// closerLook is how much a slow device is asked to read, to show what is wrong.
const closerLook = 8 << 10

// lookCloser finds the wrong bytes of the suspects, as far as reading is cheap.
func (x examiner) lookCloser(ctx context.Context, f *finding, suspects []region.Range) error {
	var spent uint64
	for i, r := range suspects {
		if spent += r.Len(); spent <= closerLook || x.memory.FastReads {
			data, err := x.session.readSurely(ctx, x.memory, r)
			if err == nil {
				x.note(f, r, data)
				continue
			}
			if !errors.Is(err, ErrUnreadable) {
				return err
			}
		}
		f.wrong, f.approximate = f.wrong.Union(region.NewSet(suspects[i:]...)), true
		break
	}
	return nil
}
