package connect

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// CheckReach makes a Connection a flash.Reacher. It gives errors.ErrUnsupported if the driver is none.
func (c *Connection) CheckReach(ctx context.Context, space region.Memory, needed region.Set) error {
	if reacher, ok := c.Device.(flash.Reacher); ok {
		return reacher.CheckReach(ctx, space, needed)
	}
	return errors.ErrUnsupported
}

// WriteAll makes a Connection a flash.Batcher. It gives errors.ErrUnsupported if the driver is none.
func (c *Connection) WriteAll(ctx context.Context, space region.Memory, image *hex.Image, progress func(int)) error {
	if batcher, ok := c.Device.(flash.Batcher); ok {
		return batcher.WriteAll(ctx, space, image, progress)
	}
	return errors.ErrUnsupported
}
