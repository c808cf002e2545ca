package simchip

import (
	"context"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

const (
	// A paced chip sleeps only for this much at once or more: the debt is carried
	// over, and many chips stay cheap.
	shortestSleep = 2 * time.Millisecond
	// A host that is later than this was idle. Smaller delays are the scheduler's,
	// and are made up for.
	longestLag = 250 * time.Millisecond
)

// clock is the host's modelled time since the chip was made.
type clock struct {
	HostTime time.Duration
	paced    bool
	epoch    time.Time
}

// CatchUp lets the time pass that a paced chip's host spent elsewhere.
func (c *clock) CatchUp() {
	if c.paced && time.Since(c.epoch)-c.HostTime > longestLag {
		c.HostTime = time.Since(c.epoch)
	}
}

// WaitUntil moves the host on to a modelled time. A paced chip sleeps until
// then, and lets go of its mutex meanwhile.
func (c *Chip) WaitUntil(ctx context.Context, moment time.Duration) error {
	c.HostTime = max(c.HostTime, moment)
	ahead := c.HostTime - time.Since(c.epoch)
	if !c.paced || ahead < shortestSleep {
		return ctx.Err()
	}
	c.Unlock()
	defer c.Lock()
	return serial.Sleep(ctx, ahead)
}

// Sleep lets modelled time pass.
func (c Computer) Sleep(ctx context.Context, duration time.Duration) error {
	c.Lock()
	defer c.Unlock()
	c.CatchUp()
	return c.WaitUntil(ctx, c.HostTime+duration)
}

// Now is the modelled time.
func (c Computer) Now() time.Time {
	c.Lock()
	defer c.Unlock()
	c.CatchUp()
	return c.epoch.Add(c.HostTime)
}
