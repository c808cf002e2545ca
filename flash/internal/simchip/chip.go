// Package simchip is what all simulated devices share: memory cells, modelled
// time, the state file, faults and a serial line. Each family builds its
// bootloader on a Chip, and package sim is the public face of both.
package simchip

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Model is what a family contributes to the simulator for one protocol.
type Model struct {
	// Faults are those beyond the ones that every chip has.
	Faults []Fault
	// Firmware makes the bootloader of a chip on a serial line.
	Firmware   func(*UART) Firmware
	EvenParity bool
	// SerialPort is for a chip whose port comes and goes. Without it the chip is
	// behind an adapter, which is always there.
	SerialPort func(*UART) (port serial.Info, present bool)
	// USB plugs a chip into a bus of its own, at USBPath.
	USB func(Computer) usb.Bus
	// Drive mounts a chip as the only drive, at DriveFolder.
	Drive func(Computer) drive.Drives
}

// Options is sim.Options with the protocol settled.
type Options struct {
	StateFile string
	Protocol  boards.Protocol
	Faults    []string
	Paced     bool
}

// Chip is one simulated chip.
type Chip struct {
	Board    *boards.Board
	protocol boards.Protocol
	model    Model
	faults   map[string]int

	// The mutex guards what follows. The host's end of a connection takes it, as do
	// Snapshot, Peek, Poke, Exchange and Close. All else expects it to be held.
	sync.Mutex
	clock
	state *state
	// Flash, EEPROM, OptionBytes and OTP are empty where the board has none.
	Flash, EEPROM, OptionBytes, OTP *Cells
	Link                            LinkState
	// Writes counts the calls of BeginWrite.
	Writes int
	uart   *UART
	Stats  Stats
}

// Stats is converted to sim.Stats, which explains the fields.
type Stats struct {
	Wire, Busy, Elapsed                              time.Duration
	Commands, BytesRead, BytesWritten, SectorsErased int
	Violations                                       []string
}

// New makes a chip for the board, or revives the one in options.StateFile.
func New(board *boards.Board, model Model, options Options) (*Chip, error) {
	protocol := options.Protocol
	faults, err := parseFaults(options.Faults, model.AllFaults())
	if err != nil {
		return nil, err
	}
	if board.SimulatedAs != "" && board.Flash.Size == 0 {
		if board, err = standIn(board.SimulatedAs, board); err != nil {
			return nil, err
		}
	}
	if board = fitted(board); board.Flash.Size == 0 {
		return nil, problem.BadInput("cannot-simulate", "board %s does not say how large its flash is", board.Name).
			WithHint(`give its file a "flash" size or a "simulated_as"`)
	}
	state, err := openState(options.StateFile, board)
	if err != nil {
		return nil, err
	}
	if state.board != board && !state.board.Speaks(protocol) {
		return nil, errors.Join(state.close(), problem.Refused("wrong-chip", "the simulated chip is a %s, whose bootloader does not speak %s", state.board.Name, protocol).
			WithHint("use another state file, or the board that this one was made with"))
	}
	c := &Chip{Board: state.board, model: model, protocol: protocol, faults: faults, state: state}
	c.clock = clock{paced: options.Paced, epoch: time.Now()}
	c.Flash, c.EEPROM, c.OptionBytes, c.OTP = c.newCells(0), c.newCells(1), c.newCells(2), c.newCells(3)
	if c.HasFault(faultReadProtected) {
		c.state.setProtected(true)
	}
	c.PlugIn()
	return c, nil
}

// UniqueID is the chip's identity, the same for as long as its state file lives.
// Only some bootloaders reveal it.
func (c *Chip) UniqueID() string { return c.state.header.UniqueID }

// Snapshot returns a copy of the counters.
func (c *Chip) Snapshot() Stats {
	c.Lock()
	defer c.Unlock()
	stats := c.Stats
	stats.Elapsed, stats.Violations = c.HostTime, slices.Clone(stats.Violations)
	return stats
}

// Peek returns the chip's bytes as a debug probe would, past the bootloader.
// It returns nil if r does not lie in one memory.
func (c *Chip) Peek(space region.Memory, r region.Range) []byte {
	c.Lock()
	defer c.Unlock()
	if memory := c.CellsAt(space, r); memory != nil {
		return slices.Clone(memory.slice(r))
	}
	return nil
}

// Poke sets the chip's bytes as the factory or the program would have.
func (c *Chip) Poke(space region.Memory, address uint64, data []byte) error {
	c.Lock()
	defer c.Unlock()
	r := region.Span(address, uint64(len(data)))
	memory := c.CellsAt(space, r)
	if memory == nil {
		return problem.Refused("outside-memory", "%s lies outside the %s of %s", r, space, c.Board.Name)
	}
	memory.Set(address, data)
	return c.state.err
}

// CellsAt returns the memory that holds all of r, or nil.
func (c *Chip) CellsAt(space region.Memory, r region.Range) *Cells {
	memories := []*Cells{c.Flash, c.OptionBytes, c.OTP}
	if space == region.EEPROM {
		memories = []*Cells{c.EEPROM}
	}
	for _, memory := range memories {
		if !r.Empty() && memory.Covers(r) {
			return memory
		}
	}
	return nil
}

// mostViolations keeps a long-lived simulator from growing without bound.
const mostViolations = 100

// Violation records something that would have harmed or upset a real chip.
func (c *Chip) Violation(format string, args ...any) {
	if len(c.Stats.Violations) < mostViolations {
		c.Stats.Violations = append(c.Stats.Violations, fmt.Sprintf(format, args...))
	}
}

// Protected reports whether read protection is on.
func (c *Chip) Protected() bool { return c.state.header.Protected }

// SetProtected switches read protection, also in the state file.
func (c *Chip) SetProtected(protected bool) { c.state.setProtected(protected) }

// Err is the first failure to keep the state file current.
func (c *Chip) Err() error { return c.state.err }

// Close releases the state file, and reports any failure to keep it current.
func (c *Chip) Close() error {
	c.Lock()
	defer c.Unlock()
	return c.state.close()
}
