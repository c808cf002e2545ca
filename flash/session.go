package flash

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Options sets up a Session.
type Options struct {
	// Board, if set, is the chip that is expected. Another is refused.
	Board *boards.Board
	// Port keys the backups of a chip that has no unique ID.
	Port string
	// StateFolder holds the backups. It defaults to $FWPKG_STATE, and then to the
	// user's folder for application state.
	StateFolder string
	// Backup settles what becomes of a backup that may not be this chip's.
	Backup BackupChoice
	// Progress, if set, is called on the caller's goroutine and must be quick.
	Progress func(Event)
}

// Session is one conversation with one chip. It may sit idle between its stages,
// and only Execute changes the chip. It is not for concurrent use.
type Session struct {
	device  Device
	chip    Chip
	options Options
	meter   meter
	// pending is what earlier runs left in backups, and nil until it is needed.
	pending *pending
	// hashless is set once the device has turned out not to have its hash.
	hashless bool
}

// Open identifies the chip. The session owns the device, and closes it if Open fails.
func Open(ctx context.Context, device Device, options Options) (*Session, error) {
	s := &Session{device: device, options: options, meter: meter{report: options.Progress}}
	s.meter.begin(Connecting, 0, 0)
	defer s.meter.stop()
	if err := s.identify(ctx); err != nil {
		_ = device.Close()
		return nil, err
	}
	if s.chip.IdleLimit > 0 {
		s.device = keepAwake(device, s.chip)
	}
	return s, nil
}

func (s *Session) identify(ctx context.Context) error {
	chip, err := s.device.Identify(ctx)
	if err != nil {
		return deviceError(err)
	}
	s.chip, s.pending, s.hashless = chip, nil, false
	return checkIdentity(chip, s.options.Board)
}

// deviceError makes sure that whatever a Device returns counts as its failure.
func deviceError(err error) error {
	if _, classified := errors.AsType[*problem.Error](err); err == nil || classified || errors.Is(err, context.Canceled) {
		return err
	}
	return problem.Failed("device-error", "%w", err)
}

// Chip is what Open found.
func (s *Session) Chip() Chip { return s.chip }

// Plan checks the request and reads what has to be kept. It changes nothing.
func (s *Session) Plan(ctx context.Context, request Request) (*Plan, error) {
	plan, err := NewPlan(s.chip, request)
	if err != nil {
		return nil, err
	}
	if plan.Unlock {
		plan.session = s // it is made again once the chip can be read
		return plan, nil
	}
	s.meter.begin(Saving, 0, 0)
	defer s.meter.stop()
	earlier, err := s.earlierRuns(ctx)
	switch {
	case err != nil:
		return nil, err
	case earlier.doubt != nil:
		return nil, earlier.doubt
	case len(earlier.restore) > 0:
		if plan, err = newPlan(s.chip, request, earlier.restoreRanges()); err != nil {
			return nil, err
		}
	}
	plan.Warnings = append(plan.Warnings, earlier.warnings...)
	for i := range plan.Steps {
		if err := s.prepare(ctx, plan, &plan.Steps[i]); err != nil {
			return nil, err
		}
	}
	plan.session = s
	return plan, nil
}

// prepare completes a step with what only the chip can tell.
func (s *Session) prepare(ctx context.Context, plan *Plan, step *Step) error {
	memory := step.Memory
	present, err := s.readOwned(ctx, memory, step.Keep.Union(step.guard))
	switch {
	case errors.Is(err, ErrUnreadable) && len(step.Keep) > 0:
		return cannotKeep(step.Keep, err)
	case errors.Is(err, ErrUnreadable):
		present = new(hex.Image)
	case err != nil:
		return err
	}
	for _, replaced := range present.Conflicts(step.content) {
		present.Remove(replaced)
	}
	step.precious = present
	if err := step.content.Merge(present); err != nil {
		return err
	}
	if err := s.readWatched(ctx, plan, step); err != nil {
		return err
	}
	if err := s.checkUnerasable(ctx, step); err != nil {
		return err
	}
	if index := slices.Index(plan.Warnings, memory.Caution); index >= 0 && !memory.Unreadable {
		// Whoever has reached the bootloader of a programmed chip knows a way in.
		if first, err := s.read(ctx, memory, memory.firstWord(), false); err != nil {
			return err
		} else if !memory.isBlank(first) {
			plan.Warnings = slices.Delete(plan.Warnings, index, index+1)
		}
	}
	return nil
}

// checkUnerasable refuses data that would take an erase where there is none.
func (s *Session) checkUnerasable(ctx context.Context, step *Step) error {
	memory, fixed := step.Memory, step.Memory.Unerasable
	if memory.Erase == EraseNever {
		fixed = memory.Range
	}
	present, err := s.readOwned(ctx, memory, step.content.Ranges().Intersect(region.NewSet(fixed)))
	if err != nil {
		return err
	}
	for _, r := range present.Conflicts(step.content) {
		if memory.WriteOnce {
			r = memory.align(region.Set{r}, memory.wordSize())[0]
		}
		found, wanted := present.Read(r, memory.Erased), step.content.Read(r, memory.Erased)
		for i := range found {
			// Such bits as are programmed already have to be wanted too.
			programmed := found[i] ^ memory.Erased
			if programmed&^(wanted[i]^memory.Erased) != 0 || programmed != 0 && memory.Erase == EraseNever {
				held := fmt.Sprintf("%s where the image has %s", excerpt(found), excerpt(wanted))
				if step.secret.Overlaps(r) {
					held = "other secret bytes than the image"
				}
				return problem.Refused("already-programmed", "the %s at 0x%08X holds %s, and the bootloader cannot erase %s", memory.Name, r.Start, held, fixed).
					WithHint("nothing was written; keep the image out of the bytes that are already programmed there")
			}
		}
	}
	return nil
}

const excerptSize = 8

func excerpt(data []byte) string {
	switch {
	case len(data) == 0:
		return "nothing"
	case len(data) > excerptSize:
		return fmt.Sprintf("% X ...", data[:excerptSize])
	}
	return fmt.Sprintf("% X", data)
}

// Start leaves the bootloader without having flashed.
func (s *Session) Start(ctx context.Context) error {
	return deviceError(s.device.Start(ctx, s.chip.startAddress()))
}

// Close releases the device.
func (s *Session) Close() error { return s.device.Close() }
