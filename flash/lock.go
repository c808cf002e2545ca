package flash

import (
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Locking is the phase of a Session's Lock.
const Locking Phase = "lock"

// Locker is a Device that can turn on the read protection which Unlock removes.
// It never sets one that is permanent, such as an STM32's level 2.
type Locker interface {
	// CheckLock changes nothing. It wraps ErrNoLock if Lock would not work on
	// this chip, which is not Protected.
	CheckLock(ctx context.Context) error
	// Lock asks for the protection, and follows the chip through its reset.
	// Identify then shows what came of it.
	Lock(ctx context.Context) error
}

// ErrNoLock says that a chip's read protection cannot be turned on, or not be proved.
var ErrNoLock = errors.New("the chip cannot be locked")

// CheckLock says whether Lock can be expected to work, and changes nothing.
func (s *Session) CheckLock(ctx context.Context) error {
	err := ErrNoLock
	if locker, ok := s.device.(Locker); ok {
		if s.chip.Protected {
			return nil // it cannot be asked until it is unlocked
		}
		err = locker.CheckLock(ctx)
	}
	if errors.Is(err, ErrNoLock) {
		return problem.Refused("cannot-lock", "%w", err).WithHint("leave out --lock, and protect the %s with a debug probe", s.chip.Name)
	}
	return deviceError(err)
}

// Lock turns read protection on, and succeeds only once the chip has refused a
// read. The bootloader then starts no program: that takes a reset.
func (s *Session) Lock(ctx context.Context) error {
	s.meter.begin(Locking, 0, 0)
	defer s.meter.stop()
	// New option bytes may have reset the chip, and even locked it.
	if err := s.identify(ctx); err != nil || s.chip.Protected {
		return err
	}
	if err := s.CheckLock(ctx); err != nil {
		return err
	}
	err := deviceError(s.device.(Locker).Lock(ctx))
	if err == nil {
		err = s.identify(ctx)
	}
	switch {
	case errors.Is(err, context.Canceled):
		return fmt.Errorf("%w; the chip may or may not be locked", problem.Interrupted("interrupted in the lock phase"))
	case err != nil:
		return problem.Failed("lock-unproved", "the chip may or may not be locked: %v", err).
			WithHint("keep BOOT0 high, as locking resets the chip; 'fwpkg identify' tells whether it is read-protected")
	case !s.chip.Protected:
		return problem.Refused("lock-failed", "the chip can still be read after it was told to lock itself").
			WithHint("switch its power off and on; 'fwpkg identify' then tells whether it is read-protected")
	}
	return nil
}
