package sim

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
	now   time.Duration
	paced bool
	epoch time.Time
}

// catchUp lets the time pass that a paced chip's host spent elsewhere.
func (c *clock) catchUp() {
	if c.paced && time.Since(c.epoch)-c.now > longestLag {
		c.now = time.Since(c.epoch)
	}
}

// waitUntil moves the host on to a modelled time. A paced chip sleeps until
// then, and lets go of its mutex meanwhile.
func (c *Chip) waitUntil(ctx context.Context, moment time.Duration) error {
	c.now = max(c.now, moment)
	ahead := c.now - time.Since(c.epoch)
	if !c.paced || ahead < shortestSleep {
		return ctx.Err()
	}
	c.mu.Unlock()
	defer c.mu.Lock()
	return serial.Sleep(ctx, ahead)
}

func (c computer) Sleep(ctx context.Context, duration time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.catchUp()
	return c.waitUntil(ctx, c.now+duration)
}

func (c computer) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.catchUp()
	return c.epoch.Add(c.now)
}
