package simchip

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// Fault is converted to sim.Fault, which explains the fields.
type Fault struct {
	Name        string
	Default     int
	Description string
}

const (
	faultBitFlip       = "bitflip"
	faultStuckBit      = "stuck-bit"
	faultUnplug        = "unplug"
	faultHang          = "hang"
	faultPause         = "pause"
	faultReadProtected = "read-protected"
)

// The faults that a family's simulator has to look at as well.
const (
	FaultSilent         = "silent"
	FaultWriteProtected = "write-protected"
	FaultNoModemLines   = "no-modem-lines"
)

// The names of faults that several families have, each in its own way.
const (
	FaultLostACK    = "lost-ack"
	FaultLostByte   = "lost-byte"
	FaultReadGlitch = "read-glitch"
	FaultNoInfo     = "no-info"
	FaultSlowUdev   = "slow-udev"
)

// ReadProtected is the fault for a model that obeys Chip.Protected.
var ReadProtected = Fault{faultReadProtected, 0, "read protection is switched on, and stays on in the state file"}

// AllFaults lists the faults that every chip has, and then the model's own.
func (m Model) AllFaults() []Fault {
	faults := []Fault{
		{faultBitFlip, 4, "the first write of the flash byte at offset N silently gets a bit wrong"},
		{faultStuckBit, 4, "every write of the flash byte at offset N silently gets a bit wrong"},
		{faultUnplug, 1, "the cable is pulled at write N"},
		{faultHang, 1, "the chip stops answering at write N"},
		{faultPause, 1, "time stands still at write N until the host is interrupted or killed (on a terminal: hang)"},
		{FaultSilent, 0, "nothing answers, as in an empty fixture"},
		{FaultWriteProtected, 0, "erases and writes are acknowledged and do nothing"},
	}
	if m.Firmware != nil {
		faults = append(faults, Fault{FaultNoModemLines, 0, "the port has no DTR or RTS"})
	}
	return append(faults, m.Faults...)
}

func parseFaults(texts []string, known []Fault) (map[string]int, error) {
	faults := map[string]int{}
	for _, text := range texts {
		name, digits, hasNumber := strings.Cut(text, "=")
		index := slices.IndexFunc(known, func(fault Fault) bool { return fault.Name == name })
		if index < 0 {
			names := make([]string, len(known))
			for i, fault := range known {
				names[i] = fault.Name
			}
			return nil, problem.BadInput("unknown-fault", "this simulator has no fault %q", name).
				WithHint("%s", suggest.Hint(name, names))
		}
		faults[name] = known[index].Default
		if hasNumber {
			number, err := region.ParseNumber(digits)
			if err != nil {
				return nil, problem.Within("fault "+name, err)
			}
			faults[name] = int(min(number, math.MaxInt32))
		}
	}
	return faults, nil
}

// FaultNumber is the N of an injected fault, and otherwise zero.
func (c *Chip) FaultNumber(name string) int { return c.faults[name] }

// ClearFault ends a fault for good.
func (c *Chip) ClearFault(name string) { delete(c.faults, name) }

// HasFault reports whether the fault is injected.
func (c *Chip) HasFault(name string) bool {
	_, injected := c.faults[name]
	return injected
}

// FaultAt reports whether the fault is injected with the number n.
func (c *Chip) FaultAt(name string, n int) bool {
	number, injected := c.faults[name]
	return injected && number == n
}

// spoil applies the bit faults to bytes on their way to a flash offset.
func (c *Chip) spoil(offset uint64, data []byte) {
	for _, name := range []string{faultBitFlip, faultStuckBit} {
		if at := uint64(c.faults[name]); c.HasFault(name) && region.Span(offset, uint64(len(data))).Contains(at) {
			data[at-offset] ^= 1
			if name == faultBitFlip {
				delete(c.faults, name)
			}
		}
	}
}

// LinkState says whether the host can reach the chip.
type LinkState int

// The states that the faults silent, hang, pause and unplug lead to.
const (
	LinkUp LinkState = iota
	LinkSilent
	LinkPaused
	LinkUnplugged
)

// PlugIn ends the effect of a fault that has cut the chip off.
func (c *Chip) PlugIn() {
	c.Link = LinkUp
	if c.HasFault(FaultSilent) {
		c.Link = LinkSilent
	}
}

// BeginWrite counts a write command. If it returns false the chip has been cut
// off, and neither carries the command out nor answers it.
func (c *Chip) BeginWrite() bool {
	c.Writes++
	switch {
	case c.FaultAt(faultUnplug, c.Writes):
		c.Link = LinkUnplugged
	case c.FaultAt(faultHang, c.Writes):
		c.Link = LinkSilent
	case c.FaultAt(faultPause, c.Writes):
		c.Link = LinkPaused
	}
	return c.Link == LinkUp
}

// HoldIfPaused keeps the host of a paused chip waiting until it gives up.
func (c *Chip) HoldIfPaused(ctx context.Context) error {
	if c.Link == LinkPaused {
		c.Unlock()
		defer c.Lock()
		<-ctx.Done()
	}
	return ctx.Err()
}
