package flash

import "time"

// Phase is a kind of work.
type Phase string

// The phases, in their usual order. Erase to Verify recur for each memory and
// for a repair.
const (
	Connecting Phase = "connect"
	Unlocking  Phase = "unlock"
	Saving     Phase = "save"
	Comparing  Phase = "compare"
	Erasing    Phase = "erase"
	Writing    Phase = "write"
	Verifying  Phase = "verify"
	Starting   Phase = "start"
	// Reading is the phase of a Session's Read, Dump and Compare.
	Reading Phase = "read"
)

// Event reports progress. Each phase begins with one whose Done is zero.
type Event struct {
	Phase Phase
	// Done and Total count the phase's bytes. Both stay zero if its size is unknown.
	Done, Total uint64
	// Fraction estimates how much of the whole call is done. It never falls, and
	// the last event of a successful Execute has 1.
	Fraction float64
}

// Result is what Execute did. After an error it tells how far that got.
type Result struct {
	// Bytes is the size of the images.
	Bytes uint64
	// Written counts the bytes sent, with padding and kept bytes, without blank blocks.
	Written uint64
	// Skipped counts the image bytes that the chip already held.
	Skipped uint64
	// Kept counts the bytes that were carried over an erase.
	Kept uint64
	// SectorsErased, SectorsSkipped and SectorsRepaired count sectors that were
	// rewritten, found unchanged, and written again after a fault.
	SectorsErased, SectorsSkipped, SectorsRepaired int
	// Verified says that every image byte was read back from the chip, or hashed by
	// it, and found equal.
	Verified bool
	Started  bool
	// State says what the chip holds now.
	State State
	// Times holds how long each phase took, from Open on.
	Times map[Phase]time.Duration
	// Warnings are those that arose on the way, without the plan's.
	Warnings []string
}

// State is what a run has done to a chip.
type State string

// The states of a chip.
const (
	// Untouched chips hold what they held before.
	Untouched State = "untouched"
	// Incomplete chips are erased, partly written or wrong, and must be flashed again.
	Incomplete State = "incomplete"
	// Written chips have been sent everything, but it was not all read back.
	Written State = "written"
	// Verified chips hold the images.
	Verified State = "verified"
)
