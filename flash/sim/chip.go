// Package sim is the device side of every bootloader that fwpkg speaks: chips
// as strict as real ones, with faults that can be injected and a model of the
// time that wire and flash take. The real drivers talk to them, in process or
// through a pseudo-terminal.
package sim

import (
	"cmp"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/families"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/simhost"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Options chooses what kind of simulation a Chip is.
type Options struct {
	// StateFile keeps the chip from run to run, and is current at every moment.
	// If it exists, it decides which chip this is. Without one the chip is new.
	StateFile string
	// Protocol defaults to the board's first.
	Protocol boards.Protocol
	// Faults holds "NAME" or "NAME=NUMBER" for each fault to inject; see Faults.
	Faults []string
	// Paced makes everything take its modelled time. Otherwise nothing waits.
	Paced bool
}

// Stats counts what a Chip has been through since New.
type Stats struct {
	// Wire and Busy are the modelled times of transfers, and of erasing and programming.
	Wire, Busy time.Duration
	// Elapsed is the modelled time in all, with the host's waits and timeouts.
	Elapsed time.Duration
	// Commands counts bootloader commands, or USB control transfers.
	Commands                int
	BytesRead, BytesWritten int
	SectorsErased           int
	// Violations lists what would have harmed or upset a real chip.
	Violations []string
}

// Fault is something that can be made to go wrong.
type Fault struct {
	Name string `json:"name"`
	// Default is the N of the description where the fault is given without one.
	Default     int    `json:"default"`
	Description string `json:"description"`
}

// Faults lists the faults that a protocol's simulator has.
func Faults(protocol boards.Protocol) []Fault {
	row, _ := families.Of(protocol) // an unknown one has those that all share
	var faults []Fault
	for _, fault := range row.Protocols[protocol].AllFaults() {
		faults = append(faults, Fault(fault))
	}
	return faults
}

// Chip is one simulated chip. Its methods may be called concurrently.
type Chip struct{ core *simchip.Chip }

// New makes a chip for the board, or revives the one in options.StateFile.
func New(board *boards.Board, options Options) (*Chip, error) {
	options.Protocol = cmp.Or(options.Protocol, board.Protocols[0])
	row, known := families.Of(options.Protocol)
	if !known {
		return nil, problem.BadInput("cannot-simulate", "there is no simulator for the protocol %q", options.Protocol).
			WithHint("leave the protocol out, and the board's first is used")
	}
	core, err := simchip.New(board, row.Protocols[options.Protocol], simchip.Options(options))
	if err != nil {
		return nil, err
	}
	return &Chip{core}, nil
}

// BoardIn names the board whose chip a state file holds, or gives "" if there is no such file.
func BoardIn(stateFile string) string { return simchip.BoardIn(stateFile) }

// Board describes the chip that is simulated.
func (c *Chip) Board() *boards.Board { return c.core.Board }

// UniqueID is the chip's identity, the same for as long as its state file lives.
// Only some bootloaders reveal it.
func (c *Chip) UniqueID() string { return c.core.UniqueID() }

// Stats returns the counters.
func (c *Chip) Stats() Stats { return Stats(c.core.Snapshot()) }

// Peek returns the chip's bytes as a debug probe would, past the bootloader.
// It returns nil if r does not lie in one memory.
func (c *Chip) Peek(space region.Memory, r region.Range) []byte { return c.core.Peek(space, r) }

// Poke sets the chip's bytes as the factory or the program would have.
func (c *Chip) Poke(space region.Memory, address uint64, data []byte) error {
	return c.core.Poke(space, address, data)
}

// Host is for package connect, which puts a driver on the chip for the port
// "sim". Its result is internal, and may change.
func (c *Chip) Host() simhost.Host { return simchip.Computer{Chip: c.core} }

// Close releases the state file, and reports any failure to keep it current.
func (c *Chip) Close() error { return c.core.Close() }
