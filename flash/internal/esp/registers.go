package esp

import (
	"context"
	"math"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
)

// registers reads and writes the chip's registers. After an error it does
// nothing more, so that a caller looks at err once.
type registers struct {
	link *link
	err  error
	// fixed has the words that field has read.
	fixed map[uint32]uint32
}

func (l *link) registers() *registers { return &registers{link: l, fixed: map[uint32]uint32{}} }

func (r *registers) read(ctx context.Context, address uint32) uint32 {
	var answer reply
	if r.err == nil {
		answer, r.err = r.link.confirmed(ctx, espspec.ReadRegister, address)
	}
	return answer.value
}

// field joins bits that never change, such as eFuses, from the lowest up.
func (r *registers) field(ctx context.Context, fields ...espspec.Field) (value uint32) {
	shift := 0
	for _, field := range fields {
		if _, known := r.fixed[field.Address]; !known {
			r.fixed[field.Address] = r.read(ctx, field.Address)
		}
		value, shift = value|field.Of(r.fixed[field.Address])<<shift, shift+field.Width
	}
	return value
}

func (r *registers) write(ctx context.Context, address, value uint32) {
	r.writeBits(ctx, address, value, math.MaxUint32)
}

func (r *registers) writeBits(ctx context.Context, address, value, mask uint32) {
	if r.err == nil {
		_, r.err = r.link.call(ctx, espspec.WriteRegister, address, value, mask, 0)
	}
}

// flashID asks the flash chip for its maker, type and capacity, from the lowest byte up.
func (r *registers) flashID(ctx context.Context, spi espspec.SPI) uint32 {
	user, user2 := r.read(ctx, spi.User), r.read(ctx, spi.User2)
	r.write(ctx, spi.InputBits, espspec.SPIInputBits)
	r.write(ctx, spi.User, espspec.SPIUserRead)
	r.write(ctx, spi.User2, espspec.SPIUser2ID)
	r.write(ctx, spi.Data, 0)
	r.write(ctx, spi.Command, espspec.SPIStart)
	var id uint32
	// The flash answers in microseconds, long before the next request is in.
	if r.read(ctx, spi.Command)&espspec.SPIStart == 0 {
		id = r.read(ctx, spi.Data) & 0xFFFFFF
	}
	r.write(ctx, spi.User, user)
	r.write(ctx, spi.User2, user2)
	return id
}

// calmWatchdogs is for a reset through USB-Serial/JTAG, which leaves the program's watchdogs running.
func (r *registers) calmWatchdogs(ctx context.Context, dogs espspec.Watchdogs) {
	if dogs.SuperConfig == 0 {
		return
	}
	r.write(ctx, dogs.Lock, espspec.WatchdogKey)
	r.write(ctx, dogs.Config, 0)
	r.write(ctx, dogs.Lock, 0)
	r.write(ctx, dogs.SuperLock, dogs.SuperKey)
	r.writeBits(ctx, dogs.SuperConfig, dogs.AutoFeed, dogs.AutoFeed)
	r.write(ctx, dogs.SuperLock, 0)
}

// armWatchdog makes the chip restart by itself in a moment.
func (r *registers) armWatchdog(ctx context.Context, dogs espspec.Watchdogs) {
	if dogs.ForcedDownload != 0 {
		r.writeBits(ctx, dogs.ForcedDownload, 0, 1)
	}
	r.write(ctx, dogs.Lock, espspec.WatchdogKey)
	r.write(ctx, dogs.Config+4, espspec.WatchdogTicks)
	r.write(ctx, dogs.Config, espspec.WatchdogRestart)
	r.write(ctx, dogs.Lock, 0)
}
