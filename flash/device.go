// Package flash puts images on chips. A Session takes one Device through the
// stages: Open identifies the chip, Read looks at it, Plan decides what to do
// without changing anything, and Execute does it. Package connect makes Devices.
package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/region"
)

// Device is a bootloader at the end of a cable. Its methods are never called
// concurrently, and Identify is called first. Each retries what can safely be
// retried, so an error is final, and returns promptly once ctx is done.
//
// One call stays within one Memory of the Chip. It may be of any length: the
// driver cuts it into transfers, and reports the bytes of each to progress,
// which is never nil.
type Device interface {
	// Identify enters the bootloader and describes the chip. It changes nothing.
	// It may be called again, and describes the chip that is there then.
	Identify(ctx context.Context) (Chip, error)
	// Read returns the bytes of r, which need not be aligned. It returns fewer
	// only where a memory of unknown size ends.
	Read(ctx context.Context, space region.Memory, r region.Range, progress func(bytes int)) ([]byte, error)
	// Erase is called for a memory with EraseBySector, and for the first sector
	// of one with EmptyCheck or VoidsVectors. The sectors ascend.
	Erase(ctx context.Context, space region.Memory, sectors []Sector, progress func(bytes int)) error
	// Write stores whole, aligned words of the memory's WriteSize. A memory with
	// WritesFromStart gets its entire content in one call, which the driver also
	// concludes (DFU's manifestation); a further call starts over.
	Write(ctx context.Context, space region.Memory, address uint64, data []byte, progress func(bytes int)) error
	// Unlock removes read protection, which erases the chip. It is called only
	// for a Protected chip, and Identify follows.
	Unlock(ctx context.Context) error
	// Start leaves the bootloader for the program whose vector table is at
	// address. A device that has left by itself is no error; one that stays is
	// ErrNotStarted.
	Start(ctx context.Context, address uint64) error
	// Close releases the port, whatever state the device is in.
	Close() error
}

// Errors that a Device wraps to say more than that it failed.
var (
	// ErrUnreadable says that a working device turns out not to allow reading,
	// or has left as it may after a concluded write. What was written is then
	// reported as not verified. A lost connection is never this error.
	ErrUnreadable = errors.New("the device cannot be read")
	// ErrNotStarted says that a working bootloader is still there after it was told
	// to leave. A flash then succeeds with a warning, and is not reported as started.
	ErrNotStarted = errors.New("the program was not started")
	// ErrRewrite says that a write may have half happened, and that the device
	// answers again. The sectors are erased and written anew.
	ErrRewrite = errors.New("a write was cut short")
)
