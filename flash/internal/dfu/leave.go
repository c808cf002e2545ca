package dfu

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// leaveLimit is how long a bootloader may stay once it has been told to go.
const leaveLimit = time.Second

// forceOut ends DFU mode with a bus reset, the only way that the specification has.
// A bootloader that stays is asked to detach first, as dfu-util does it: others
// count that request as an error.
func (p *port) forceOut(ctx context.Context) error {
	hint := "reset the board, or unplug it"
	for _, detach := range []bool{false, true} {
		if detach {
			_ = p.conn.Claim(p.number) // a reset ends the claim
			_ = p.send(dfuspec.Detach, uint16(leaveLimit.Milliseconds()), nil)
		} else if p.quirks.startsOnDetach {
			continue
		}
		switch err := p.conn.Reset(); {
		case errors.Is(err, usb.ErrGone):
			return nil
		case errors.Is(err, usb.ErrUnsupported):
			hint = "Windows cannot reset a USB device, so reset the board, or unplug it"
		case err != nil && !vanished(err):
			return err
		}
		if left, err := p.leaves(ctx); left || err != nil {
			return err
		}
	}
	return problem.Failed("not-started", "%w: %v stays in its bootloader", flash.ErrNotStarted, p.info).WithHint("%s", hint)
}

// leaves reports whether the bootloader is gone within leaveLimit.
// It watches the bus, because a request makes some bootloaders stay. Only at the
// end does it ask: a board with a fixed pull-up remains listed while its program runs.
func (p *port) leaves(ctx context.Context) (bool, error) {
	for deadline := p.bus.Now().Add(leaveLimit); p.bus.Now().Before(deadline); {
		devices, err := p.bus.List()
		listed := slices.ContainsFunc(devices, func(info usb.Info) bool { return info.Path == p.path && info.Address == p.info.Address })
		if err == nil && !listed {
			return true, nil
		}
		if err := p.bus.Sleep(ctx, usb.WatchInterval); err != nil {
			return false, err
		}
	}
	_ = p.conn.Claim(p.number)
	answer, err := p.status()
	// One that waits for a reset may stall every request.
	return !errors.Is(err, usb.ErrStall) && (err != nil || answer.state < dfuspec.Idle), nil
}
