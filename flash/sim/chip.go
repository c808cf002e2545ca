// Package sim is the device side of every bootloader that fwpkg speaks: chips
// as strict as real ones, with faults that can be injected and a model of the
// time that wire and flash take. The real drivers talk to them, in process or
// through a pseudo-terminal.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/boards"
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

// Chip is one simulated chip. Its methods may be called concurrently.
type Chip struct {
	board    *boards.Board
	protocol boards.Protocol
	faults   map[string]int

	// mu guards what follows. Exported methods and the host's end of a connection
	// take it; everything else in the package expects it to be held.
	mu sync.Mutex
	clock
	state *state
	// flash, eeprom, optionBytes and otp are empty where the board has none.
	flash, eeprom, optionBytes, otp *cells
	link                            linkState
	writes                          int
	uart                            *uart
	stats                           Stats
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

// loader is what a protocol's files contribute to the simulator.
type loader struct {
	faults []Fault
	// evenParity and firmware are for serial protocols only.
	evenParity bool
	firmware   func(*uart) firmware
}

func loaderFor(protocol boards.Protocol) loader {
	switch protocol {
	case boards.STM32USART:
		return stm32Loader()
	case boards.USBDFU:
		return dfuLoader()
	default:
		return avrLoader(protocol)
	}
}

// New makes a chip for the board, or revives the one in options.StateFile.
func New(board *boards.Board, options Options) (*Chip, error) {
	protocol := cmp.Or(options.Protocol, board.Protocols[0])
	faults, err := parseFaults(options.Faults, Faults(protocol))
	if err != nil {
		return nil, err
	}
	if board.SimulatedAs != "" && board.Flash.Size == 0 {
		if board, err = standIn(board.SimulatedAs, board); err != nil {
			return nil, err
		}
	}
	if board.Flash.Size == 0 {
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
	c := &Chip{board: state.board, protocol: protocol, faults: faults, state: state}
	c.clock = clock{paced: options.Paced, epoch: time.Now()}
	c.flash, c.eeprom, c.optionBytes, c.otp = c.newCells(0), c.newCells(1), c.newCells(2), c.newCells(3)
	if c.hasFault(faultReadProtected) {
		c.state.setProtected(true)
	}
	c.plugIn()
	return c, nil
}

// Board describes the chip that is simulated.
func (c *Chip) Board() *boards.Board { return c.board }

// UniqueID is the chip's identity, the same for as long as its state file lives.
// Only some bootloaders reveal it.
func (c *Chip) UniqueID() string { return c.state.header.UniqueID }

// Stats returns the counters.
func (c *Chip) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats
	stats.Elapsed, stats.Violations = c.now, slices.Clone(stats.Violations)
	return stats
}

// Peek returns the chip's bytes as a debug probe would, past the bootloader.
// It returns nil if r does not lie in one memory.
func (c *Chip) Peek(space region.Memory, r region.Range) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if memory := c.cellsAt(space, r); memory != nil {
		return slices.Clone(memory.slice(r))
	}
	return nil
}

// Poke sets the chip's bytes as the factory or the program would have.
func (c *Chip) Poke(space region.Memory, address uint64, data []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := region.Span(address, uint64(len(data)))
	memory := c.cellsAt(space, r)
	if memory == nil {
		return problem.Refused("outside-memory", "%s lies outside the %s of %s", r, space, c.board.Name)
	}
	memory.set(address, data)
	return c.state.err
}

// cellsAt returns the memory that holds all of r, or nil.
func (c *Chip) cellsAt(space region.Memory, r region.Range) *cells {
	memories := []*cells{c.flash, c.optionBytes, c.otp}
	if space == region.EEPROM {
		memories = []*cells{c.eeprom}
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

func (c *Chip) violation(format string, args ...any) {
	if len(c.stats.Violations) < mostViolations {
		c.stats.Violations = append(c.stats.Violations, fmt.Sprintf(format, args...))
	}
}

// Close releases the state file, and reports any failure to keep it current.
func (c *Chip) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state.close()
}
