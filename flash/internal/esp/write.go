package esp

import (
	"bytes"
	"compress/zlib"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/region"
)

// blockSize is esptool's. The ROMs take more, but not all of them reliably.
const blockSize = 1024

var blankWord = []byte{0xFF, 0xFF, 0xFF, 0xFF}

// Write is given whole sectors. The ROM cannot be sent a block twice: it refuses
// the repeat, and after a damaged block it puts the next in that one's place. So
// after any failure the write begins anew, from a sector that is not yet complete.
func (d *device) Write(ctx context.Context, _ region.Memory, address uint64, data []byte, progress func(int)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if address%espspec.SectorSize != 0 || len(data)%espspec.SectorSize != 0 {
		return fmt.Errorf("%s is not made of whole sectors", region.Span(address, uint64(len(data))))
	}
	// done bytes are in the flash. The failures are those since it was at mark.
	done, reported, mark, failures := 0, 0, 0, 0
	for done < len(data) {
		from := done
		err := d.send(ctx, d.chip.nextTransfer(address+uint64(from), data[from:]), address+uint64(len(data)), func(stored int) {
			if done = from + stored - stored%espspec.SectorSize; done > reported {
				progress(done - reported)
				reported = done
			}
		})
		if err == nil {
			continue
		}
		if done-mark >= espspec.WindowSize {
			mark, failures = done, 0
		}
		failures++
		if err := d.afterFailedWrite(ctx, err, failures); err != nil {
			return failure(err, "writing 0x%08X", address+uint64(done))
		}
	}
	if err := d.retry(ctx, func() error { return d.declareSize(ctx, d.chip.flashSize) }); err != nil {
		return failure(err, "ending the write at 0x%08X", address)
	}
	return nil
}

// afterFailedWrite returns nil if the write is to go on.
func (d *device) afterFailedWrite(ctx context.Context, cause error, failures int) error {
	if !retryable(cause) {
		return cause
	}
	if failures < attempts {
		return d.regain(ctx, cause)
	}
	failedAt := d.baud
	if errors.Is(cause, espspec.BadReadBack) || !d.fallBack() {
		return cause
	}
	if err := d.regain(ctx, cause); err != nil {
		return err
	}
	// A block's checksum is weak, so nothing that went over such a line is trusted.
	return fmt.Errorf("%w, as the line is unreliable at %d baud, and runs at %d from here on", flash.ErrRewrite, failedAt, d.baud)
}

// transfer is one Begin, which erases, and its blocks.
type transfer struct {
	begin, data espspec.Command
	erased      region.Range
	stream      []byte
	// stored says how many bytes are certainly in the flash once so many of the stream are acknowledged.
	stored func(sent int) int
}

// nextTransfer takes on the whole of data, or a first part of it.
func (c chip) nextTransfer(address uint64, data []byte) transfer {
	var padding []byte
	compress := !c.secureDownload
	if compress && c.IsFirst() {
		// This ROM ends a compressed write with its whole window, stale bytes and all.
		// A window of FF makes those harmless. And it drops a window that crosses the
		// flash's end, so the last one is sent plain.
		if compress = len(data) > 2*espspec.WindowSize; compress {
			data, padding = data[:len(data)-espspec.WindowSize], bytes.Repeat(blankWord, espspec.WindowSize/wordSize)
		}
	}
	t := transfer{begin: espspec.Begin, data: espspec.Data, erased: region.Span(address, uint64(len(data)))}
	// The erase has made a blank end right already.
	for len(data) > wordSize && bytes.HasSuffix(data, blankWord) {
		data = data[:len(data)-wordSize]
	}
	t.stream, t.stored = data, func(sent int) int { return sent }
	if compress {
		t.begin, t.data = espspec.BeginZlib, espspec.DataZlib
		t.stream, t.stored = deflate(slices.Concat(t.stream, padding))
	}
	return t
}

// deflate also finds out how much of the stream fills each of the ROM's windows.
func deflate(data []byte) (stream []byte, stored func(sent int) int) {
	// Neither a buffer nor a stream of our own making can fail.
	var packed bytes.Buffer
	writer, _ := zlib.NewWriterLevel(&packed, zlib.BestCompression)
	_, _ = writer.Write(data)
	_ = writer.Close()
	stream = packed.Bytes()
	source := bytes.NewReader(stream)
	reader, _ := zlib.NewReader(source)
	// The ROM may look a few bytes further ahead than Go does.
	const lookAhead = 16
	var needed []int
	for range len(data) / espspec.WindowSize {
		_, _ = io.CopyN(io.Discard, reader, espspec.WindowSize)
		needed = append(needed, len(stream)-source.Len()+lookAhead)
	}
	return stream, func(sent int) int {
		windows, _ := slices.BinarySearch(needed, sent)
		return windows * espspec.WindowSize
	}
}

// send reports to stored as the flash fills. It sends no End, which would
// leave the loader or switch the flash's write protection on.
//
// A damaged block can pass its 8-bit checksum and inflate to any length, and the ROM
// stops only at the flash's end. So it is told that the flash ends at limit.
func (d *device) send(ctx context.Context, t transfer, limit uint64, stored func(int)) error {
	if err := d.declareSize(ctx, limit); err != nil {
		return err
	}
	size := int(t.erased.Len())
	begin := beginRequest(d.chip.Part, t.begin, t.erased, (len(t.stream)+blockSize-1)/blockSize, blockSize)
	if _, err := d.exchange(ctx, begin, allowance(erasePerMiB, size)); err != nil {
		return err
	}
	// The last block goes short: a byte behind a compressed stream would hang the ROM.
	for sent := 0; sent < len(t.stream); sent += blockSize {
		block := t.stream[sent:min(sent+blockSize, len(t.stream))]
		// One block may inflate to many windows.
		work := t.stored(sent+2*blockSize) - t.stored(sent) + espspec.WindowSize
		if _, err := d.exchange(ctx, blockRequest(t.data, sent/blockSize, block), allowance(writePerMiB, work)); err != nil {
			return err
		}
		stored(min(t.stored(sent+len(block)), size))
	}
	stored(size)
	return nil
}
