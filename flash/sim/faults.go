package sim

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// Fault is something that can be made to go wrong.
type Fault struct {
	Name string `json:"name"`
	// Default is the N of the description where the fault is given without one.
	Default     int    `json:"default"`
	Description string `json:"description"`
}

const (
	faultBitFlip        = "bitflip"
	faultStuckBit       = "stuck-bit"
	faultUnplug         = "unplug"
	faultHang           = "hang"
	faultPause          = "pause"
	faultSilent         = "silent"
	faultReadProtected  = "read-protected"
	faultWriteProtected = "write-protected"
	faultNoModemLines   = "no-modem-lines"
)

// Faults lists the faults that a protocol's simulator has.
func Faults(protocol boards.Protocol) []Fault {
	faults := []Fault{
		{faultBitFlip, 4, "the first write of the flash byte at offset N silently gets a bit wrong"},
		{faultStuckBit, 4, "every write of the flash byte at offset N silently gets a bit wrong"},
		{faultUnplug, 1, "the cable is pulled at write N"},
		{faultHang, 1, "the chip stops answering at write N"},
		{faultPause, 1, "time stands still at write N until the host is interrupted or killed (on a terminal: hang)"},
		{faultSilent, 0, "nothing answers, as in an empty fixture"},
		{faultWriteProtected, 0, "erases and writes are acknowledged and do nothing"},
	}
	if protocol.Serial() {
		faults = append(faults, Fault{faultNoModemLines, 0, "the port has no DTR or RTS"})
	}
	if protocol == boards.STM32USART || protocol == boards.USBDFU {
		faults = append(faults, Fault{faultReadProtected, 0, "read protection is switched on, and stays on in the state file"})
	}
	return append(faults, loaderFor(protocol).faults...)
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

func (c *Chip) hasFault(name string) bool {
	_, injected := c.faults[name]
	return injected
}

// faultAt reports whether the fault is injected with the number n.
func (c *Chip) faultAt(name string, n int) bool {
	number, injected := c.faults[name]
	return injected && number == n
}

// spoil applies the bit faults to bytes on their way to a flash offset.
func (c *Chip) spoil(offset uint64, data []byte) {
	for _, name := range []string{faultBitFlip, faultStuckBit} {
		if at := uint64(c.faults[name]); c.hasFault(name) && region.Span(offset, uint64(len(data))).Contains(at) {
			data[at-offset] ^= 1
			if name == faultBitFlip {
				delete(c.faults, name)
			}
		}
	}
}

// linkState says whether the host can reach the chip.
type linkState int

const (
	linkUp linkState = iota
	linkSilent
	linkPaused
	linkUnplugged
)

// plugIn ends the effect of a fault that has cut the chip off.
func (c *Chip) plugIn() {
	c.link = linkUp
	if c.hasFault(faultSilent) {
		c.link = linkSilent
	}
}

// beginWrite counts a write command. If it returns false the chip has been cut
// off, and neither carries the command out nor answers it.
func (c *Chip) beginWrite() bool {
	c.writes++
	switch {
	case c.faultAt(faultUnplug, c.writes):
		c.link = linkUnplugged
	case c.faultAt(faultHang, c.writes):
		c.link = linkSilent
	case c.faultAt(faultPause, c.writes):
		c.link = linkPaused
	}
	return c.link == linkUp
}

// holdIfPaused keeps the host of a paused chip waiting until it gives up.
func (c *Chip) holdIfPaused(ctx context.Context) error {
	if c.link == linkPaused {
		c.mu.Unlock()
		defer c.mu.Lock()
		<-ctx.Done()
	}
	return ctx.Err()
}
