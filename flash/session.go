package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/boards"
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

// BackupChoice answers the error "backup-in-doubt".
type BackupChoice string

// The zero BackupChoice restores only what is certain, and refuses to guess.
const (
	RestoreBackup BackupChoice = "restore"
	DiscardBackup BackupChoice = "discard"
)

// Session is one conversation with one chip.
type Session struct{ chip Chip }

// Plan is what Execute will do.
type Plan struct {
	Chip Chip
	// Unlock says that read protection is removed first, erasing the whole chip.
	Unlock bool
	// Steps has one entry for each memory that is written, in order.
	Steps []Step
	// Start says whether the program is started, from the vector table at StartAddress.
	Start        bool
	StartAddress uint64
	Warnings     []string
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
	// Compare says that the chip is read first, to skip unchanged sectors.
	Compare bool
	Verify  bool
}

// Difference is where a chip does not hold an image.
type Difference struct {
	Space  region.Memory
	Ranges region.Set
	// Expected and Found are the first bytes of the first range.
	Expected, Found []byte
}

// Open identifies the chip. The session owns the device, even if Open fails.
func Open(context.Context, Device, Options) (*Session, error) { return nil, errors.ErrUnsupported }

// Chip is what Open found.
func (s *Session) Chip() Chip { return s.chip }

// Read returns the chip's bytes.
func (s *Session) Read(context.Context, region.Memory, region.Range) ([]byte, error) {
	return nil, errors.ErrUnsupported
}

// Plan checks the request and reads what has to be kept. It changes nothing.
func (s *Session) Plan(context.Context, Request) (*Plan, error) { return nil, errors.ErrUnsupported }

// Execute carries out a plan of this session.
func (s *Session) Execute(context.Context, *Plan) (Result, error) {
	return Result{}, errors.ErrUnsupported
}

// Compare reads the chip wherever the images have data.
func (s *Session) Compare(context.Context, ...Content) ([]Difference, error) {
	return nil, errors.ErrUnsupported
}

// Start leaves the bootloader without having flashed.
func (s *Session) Start(context.Context) error { return errors.ErrUnsupported }

// Close releases the device.
func (s *Session) Close() error { return nil }
