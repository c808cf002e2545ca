package flash

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Plan is what Execute will do.
type Plan struct {
	Chip Chip
	// Unlock says that read protection is removed first, erasing the whole chip.
	Unlock bool
	// Steps has one entry for each memory that is written or watched, in order.
	Steps []Step
	// Start says whether the program is started, from the vector table at StartAddress.
	Start        bool
	StartAddress uint64
	Warnings     []string

	request Request
	// session is set once the bytes to keep have been read.
	session *Session
}

// Step is the part of a Plan for one memory.
type Step struct {
	Memory Memory
	// Data is where the image has bytes.
	Data region.Set
	// Sectors are rewritten, unless they turn out to be unchanged.
	Sectors []Sector
	// Keep is read first, backed up, and written back.
	Keep region.Set
	// Lost is what the sectors hold beside Data and Keep. It ends up blank.
	Lost region.Set
	// Watch has to be kept too, and lies outside the Sectors of a memory with an
	// UncertainLayout. It is backed up, compared afterwards, and put back if lost.
	Watch region.Set
	// Compare says that the chip is looked at first, to skip unchanged sectors.
	Compare bool
	Verify  bool

	// guard is the part of Data that the caller wants backed up too.
	guard region.Set
	// secret is the content's Secret.
	secret region.Set
	// restore is the part of Watch that comes from an earlier run's backup, and
	// unwatched what would be in Watch if the memory could be read.
	restore, unwatched region.Set
	// content is the image, to which a Session adds the bytes of Keep and Watch.
	// precious is the part of it that exists only on the chip.
	content, precious *hex.Image
}

// NewPlan checks a request against a chip and works out what to erase, keep and
// write. It needs no device. Only a plan from Session.Plan can be executed.
func NewPlan(chip Chip, request Request) (*Plan, error) { return newPlan(chip, request, nil) }

// newPlan also writes back the addresses in restore, which a backup holds.
func newPlan(chip Chip, request Request, restore map[region.Memory]region.Set) (*Plan, error) {
	if err := checkRequest(chip, request); err != nil {
		return nil, err
	}
	if chip.Protected {
		request = request.afterUnlocking()
	}
	plan := &Plan{Chip: chip, Unlock: chip.Protected, Start: !request.NoStart, StartAddress: chip.startAddress(), request: request}
	var problems []error
	for _, memory := range chip.Memories {
		content := request.contentFor(memory.Space)
		changing := content.Image.Ranges().Union(restore[memory.Space])
		exposed := memory.strays() && slices.ContainsFunc(chip.memoriesIn(memory.Space), func(m Memory) bool { return m.strays() && changing.Overlaps(m.Range) })
		step := planStep(memory, content, restore[memory.Space], request, exposed)
		if len(step.Sectors) == 0 && len(step.Watch) == 0 {
			continue
		}
		doubts, refusal := step.screen()
		problems = append(problems, step.check(request), refusal)
		plan.Steps = append(plan.Steps, step)
		plan.Warnings = slices.Concat(plan.Warnings, doubts, step.warnings(request))
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	if plan.Unlock {
		plan.Warnings = append(plan.Warnings, "removing read protection erases the whole chip, with any calibration or serial number")
	}
	return plan, nil
}

// planStep is told whether the memory is exposed to erases that may go astray.
func planStep(memory Memory, content Content, restore region.Set, request Request, exposed bool) Step {
	whole := region.NewSet(memory.Range)
	step := Step{Memory: memory, content: content.Image.Clone(), secret: content.Secret}
	step.content.Crop(memory.Range)
	step.Data, restore = step.content.Ranges(), restore.Intersect(whole)
	kept := content.Preserve.Union(content.Keep).Union(restore)
	if request.KeepUnwritten {
		kept = whole
	}
	if exposed {
		step.watch(kept, restore)
	}
	disturbed := memory.disturbedBy(step.Data.Union(restore.Subtract(step.restore)))

	// Only the sectors that the image itself touches may lose anything.
	expendable := rangesOf(memory.sectorsOf(step.Data))
	switch {
	case memory.inPlace():
		expendable = nil
	case memory.Erase == EraseAllByWrite && len(step.Data) > 0:
		expendable = whole
	}
	expendable = expendable.Subtract(kept.Union(region.NewSet(memory.Unerasable)))
	step.Keep = disturbed.Subtract(expendable).Subtract(step.Data)
	step.Lost = disturbed.Intersect(expendable).Subtract(step.Data)
	step.Sectors = memory.sectorsOf(disturbed)
	if memory.Erase == EraseAllByWrite && memory.SizeUnknown {
		step.Sectors = memory.sectorsOf(step.Data.Union(restore)) // the others may not exist
	}
	if !memory.Unreadable && !memory.inPlace() {
		step.guard = step.Data.Intersect(content.Keep)
	}
	step.Verify = !request.NoVerify && memory.checkable() && !memory.LeavesAfterWrite
	step.Compare = memory.checkable() && memory.Erase != EraseAllByWrite && (!request.Rewrite || memory.Erase == EraseNever)
	return step
}

// watch takes on the kept bytes that the image's own sectors leave out.
func (s *Step) watch(kept, restore region.Set) {
	outside := kept.Intersect(s.Memory.usable()).Subtract(s.Memory.disturbedBy(s.Data))
	if s.Memory.Unreadable {
		s.unwatched = outside
	} else {
		s.Watch, s.restore = outside, restore.Intersect(outside)
	}
}

func (s Step) warnings(request Request) []string {
	var warnings []string
	if len(s.unwatched) > 0 {
		warnings = append(warnings, cannotWatch(s.unwatched))
	}
	if s.Memory.Caution != "" && s.Data.Overlaps(s.Memory.firstWord()) {
		warnings = append(warnings, s.Memory.Caution)
	}
	if !s.Verify && !request.NoVerify {
		warnings = append(warnings, notVerified(s.Memory))
	}
	return warnings
}

func notVerified(memory Memory) string {
	if memory.checkable() {
		return fmt.Sprintf("writing the %s makes this device leave its bootloader, so it is written but not verified; "+
			"to check it, enter the bootloader again and run 'fwpkg verify' with the same firmware and --port", memory.Name)
	}
	return fmt.Sprintf("this device's %s cannot be read back, so it is written but not verified", memory.Name)
}

// longestGap is the most padding that a stream is given, as for a flat binary.
const longestGap = 16 << 20

// check refuses a step that its memory cannot take.
func (s Step) check(request Request) error {
	memory := s.Memory
	if memory.Unwritable != "" {
		return problem.Refused("not-writable", "the image has %s for the %s, which cannot be written: %s",
			region.FormatSize(s.Data.Len()), memory.Name, memory.Unwritable).
			WithHint("leave that data out, or write it with a hardware programmer")
	}
	if memory.Guarded && !slices.Contains(request.Allow, memory.Name) {
		return problem.Refused("guarded-memory", "the image has data at %s, in the chip's %s, where a mistake can be permanent",
			s.Data.Bounds(), memory.Name).WithHint("if that is meant, add --allow %s", memory.Name)
	}
	for _, reserved := range memory.Reserved {
		if over := s.Data.Intersect(region.NewSet(reserved.Range)); len(over) > 0 {
			return problem.Refused("reserved-memory", "the image has data at %s, over %s", over.Bounds(), reserved).
				WithHint("a program has %s; make it smaller, or if the file holds a bootloader, use the build without one", memory.usable())
		}
		if s.Keep.Overlaps(reserved.Range) || s.Lost.Overlaps(reserved.Range) {
			return problem.Refused("reserved-memory", "writing %s would erase part of %s", s.Data.Bounds(), reserved).
				WithHint("move the data to a sector of its own")
		}
	}
	if memory.Unreadable && len(s.Keep) > 0 {
		return cannotKeep(s.Keep, ErrUnreadable)
	}
	if memory.Erase == EraseAllByWrite {
		return s.checkStream()
	}
	return nil
}

func cannotKeep(keep region.Set, cause error) error {
	return problem.Refused("cannot-preserve", "the bytes at %s have to be kept, but %w", keep.Bounds(), cause).
		WithHint("put them into the image, or do not ask to keep them")
}

// checkStream guards a device without addresses, on which padding before the
// image would shift it.
func (s Step) checkStream() error {
	first := s.Data.Union(s.Keep).Bounds().Start
	if s.Memory.SizeUnknown && len(s.Data) > 0 {
		first = s.Data[0].Start // nobody has said where the stream begins, so kept bytes prove nothing
	}
	if first != s.Memory.Start {
		return wrongStart(first, s.Memory)
	}
	for _, gap := range region.NewSet(s.Data.Bounds()).Subtract(s.Data) {
		if gap.Len() > longestGap {
			return problem.Refused("gap-too-large", "the image has a gap of %s at %s, which this device would have to be sent",
				region.FormatSize(gap.Len()), gap).WithHint("mark the data beyond it with an \"ignore\" region")
		}
	}
	return nil
}

func wrongStart(first uint64, memory Memory) error {
	hint := `if its program does start there, flash a raw .bin, or give a board file with that "start" under "flash"`
	if memory.Start != 0 {
		// The address is known to be real, so moving the image there would not make it run.
		hint = fmt.Sprintf("link the program for 0x%08X; if the bootloader offers another address, choose it with --port usb,alt=NUMBER or in a board file", memory.Start)
	}
	return problem.Refused("wrong-start", "the image starts at 0x%08X, but this device takes one stream of bytes from 0x%08X", first, memory.Start).
		WithHint("%s", hint)
}
