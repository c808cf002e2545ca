package station

import (
	"context"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

// Fixture is the place where units are put, with a port for each of a unit's chips.
type Fixture interface {
	// Ports names the ports for people.
	Ports() string
	IsSimulated() bool
	// IsEndless reports a simulator that has a new chip each time it is opened.
	IsEndless() bool
	// ComesWithUnit reports whether a port exists only while a unit is there.
	ComesWithUnit() bool
	// CanReenter reports whether the fixture finds a unit again once its program runs.
	CanReenter() bool
	// IsPresent reports whether all ports exist, without disturbing the unit.
	IsPresent(ctx context.Context) bool
	// Flash identifies the unit, asks for its values, and flashes it.
	// With keepInSight the unit's program is not started if that would hide it, unless it is to be tested.
	Flash(ctx context.Context, keepInSight bool, hooks Hooks) (Report, error)
}

// Hooks are called by Flash, on the caller's goroutine.
type Hooks struct {
	// Reaching is called first, with the port of each chip.
	Reaching func(ports job.PerTarget)
	// Values is called before anything is erased. Its error ends Flash.
	Values   func(ctx context.Context, unit Unit) (map[string]string, error)
	Progress func(phase string, fraction float64)
	// Test and BeforeLock are those of job.Run.
	Test, BeforeLock func(ctx context.Context) error
}

// Unit is a board that has answered.
type Unit struct {
	Chips []ledger.Chip
	// Holds reports whether the board has these values already, and HoldsFirmware
	// whether it has the firmware too. Both fail with flash.ErrUnreadable where that cannot be known.
	Holds         func(values map[string]string) (bool, error)
	HoldsFirmware func(values map[string]string, scope job.Scope) (bool, error)
}

// Report is how far Flash got.
type Report struct {
	Chips            []ledger.Chip
	Verified, Locked bool
	Times            map[string]time.Duration
	Warnings         []string
}
