package espsim

import (
	"errors"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// sectorTime and blockTime are typical figures from data sheets.
	sectorTime = 45 * time.Millisecond
	blockTime  = 150 * time.Millisecond

	largestBlock    = 6144
	blockHeaderSize = 16
)

// transfer is what a Begin leaves behind.
type transfer struct {
	// next is where the next byte goes.
	start, next             uint64
	size, blocks, blockSize uint32
	sequence                uint32
	// broken says that a block has used up its number without being written.
	broken   bool
	inflater *inflater
}

func (t *transfer) abandon() {
	if t.inflater != nil {
		t.inflater.stop()
	}
}

func (r *rom) beginPlain(c *call) error {
	words := 5
	if r.part.IsFirst() {
		words = 4
	}
	erased := region.Span(uint64(c.word(3)), uint64(c.word(0)))
	switch {
	case c.size != 4*words || c.word(2) > largestBlock:
		return r.refuse(espspec.Invalid, "began a write with %d bytes, and blocks of %d", c.size, c.word(2))
	case !r.attached || erased.Start%espspec.SectorSize != 0 || erased.End > min(r.declared, r.Flash.End):
		return r.refuse(espspec.Failed, "erased %s, which is not aligned or not in an attached flash", erased)
	case r.HasFault(faultEncrypted):
		r.Violation("erased a chip with flash encryption")
	case r.HasFault(faultSecureBoot) && erased.Start < espimage.TableOffset:
		r.Violation("erased the bootloader of a chip with secure boot")
	}
	r.transfer.abandon()
	r.transfer = transfer{start: erased.Start, next: erased.Start, size: c.word(0), blocks: c.word(1), blockSize: c.word(2)}
	r.erase(erased.Align(espspec.SectorSize))
	return nil
}

func (r *rom) beginZlib(c *call) error {
	err := r.beginPlain(c)
	if err == nil {
		r.transfer.inflater = newInflater()
	}
	return err
}

// erase takes whole blocks only between the first and the last that it touches.
func (r *rom) erase(erased region.Range) {
	for start := erased.Start; start < erased.End; start += espspec.SectorSize {
		switch block := region.Span(start, 1).Align(espspec.EraseBlockSize); {
		case block.Start <= erased.Start || block.End >= erased.End:
			r.Busy(sectorTime)
		case block.Start == start:
			r.Busy(blockTime)
		}
		r.Flash.Erase(region.Span(start, espspec.SectorSize))
	}
}

// takeBlock checks a data block, and has store put it away.
func (r *rom) takeBlock(c *call, store func(payload []byte) error) error {
	t := &r.transfer
	if !r.BeginWrite() {
		t.abandon()
		return errNoReply
	}
	if r.FaultAt(faultBrownout, r.Writes) || r.watchdogRuns() {
		r.boot(false)
		return errNoReply
	}
	if c.word(0) > t.blockSize || c.word(1) != t.sequence {
		return espspec.Invalid
	}
	if t.broken {
		r.Violation("went on after a failed block, so the next lands in its place")
	}
	t.sequence++
	payload := make([]byte, c.word(0))
	copy(payload, c.data[min(blockHeaderSize, len(c.data)):])
	if r.FaultAt(faultCorrupt, r.Writes) && len(payload) > 0 {
		payload[len(payload)/2] ^= 0x10
	}
	var err error = espspec.BadChecksum
	if espspec.Checksum(payload) == c.checksum {
		err = store(payload)
	}
	if t.broken = t.broken || err != nil; r.FaultAt(simchip.FaultLostACK, r.Writes) {
		return errNoReply
	}
	return err
}

func (r *rom) dataPlain(c *call) error {
	if c.word(0)%4 != 0 {
		return r.refuse(espspec.Invalid, "sent a plain block of %d bytes", c.word(0))
	}
	return r.takeBlock(c, func(payload []byte) error {
		written := region.Span(r.transfer.next, uint64(len(payload)))
		if r.program(payload) {
			r.Busy(time.Duration(len(payload)) * readTime)
			r.Stats.BytesRead -= len(payload) // they do not go to the host
			if espspec.Checksum(r.Flash.Read(written)) != c.checksum {
				return espspec.BadReadBack
			}
		}
		r.transfer.next = written.End
		return nil
	})
}

func (r *rom) dataZlib(c *call) error {
	t := &r.transfer
	if t.inflater == nil {
		return r.refuse(espspec.Invalid, "sent a compressed block without beginning such a write")
	}
	return r.takeBlock(c, func(payload []byte) error {
		store := func(window []byte) {
			r.Busy(time.Duration(len(window)) * inflateTime)
			r.program(window)
			t.next += uint64(len(window))
		}
		switch err := t.inflater.feed(payload, store); {
		case errors.Is(err, errSurplus):
			r.Violation("sent bytes behind the end of the compressed stream, which hangs the ROM")
			r.state = deaf
			return errNoReply
		case err != nil || t.sequence != t.blocks:
			return err
		}
		// Behind the data, the window still has what was there before.
		size := (t.inflater.held + 3) &^ 3
		if r.part.IsFirst() {
			size = espspec.WindowSize
		}
		if stale := t.inflater.window[t.inflater.held:size]; slices.ContainsFunc(stale, isProgrammed) {
			r.Violation("wrote %d stale bytes behind a compressed write", len(stale))
		}
		store(t.inflater.window[:size])
		return nil
	})
}

func isProgrammed(b byte) bool { return b != 0xFF }

// program drops data that crosses the declared size, and says nothing of it to the host.
func (r *rom) program(data []byte) (inRange bool) {
	address := r.transfer.next
	if address+uint64(len(data)) > min(r.declared, r.Flash.End) {
		if slices.ContainsFunc(data, isProgrammed) {
			r.Violation("the write at 0x%08X was dropped: it crosses the flash's end", address)
		}
		return false
	}
	r.Busy(time.Duration(len(data)) * programTime)
	for len(data) > 0 && !isProgrammed(data[len(data)-1]) {
		data = data[:len(data)-1] // which changes no cell, erased or not
	}
	r.Flash.Program(address, data)
	return true
}

// end leaves the loader, even when it fails.
func (r *rom) end(c *call) error {
	c.then = func() { r.state = deaf }
	if t := r.transfer; t.next-t.start != uint64(t.size) {
		return espspec.Failed
	}
	return nil
}

func (r *rom) endZlib(*call) error {
	if r.transfer.sequence != r.transfer.blocks {
		return espspec.Failed
	}
	return nil
}
