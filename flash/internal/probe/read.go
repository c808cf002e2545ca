package probe

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

const (
	wordSize = 4
	// packetOverhead is room for a packet's frame, name, address and length.
	packetOverhead = 32
	// dumpSize is how much one monitor command lists.
	dumpSize = 4 << 10
)

func (d *device) Read(ctx context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	data, err := d.read(ctx, r, progress)
	return data, d.failure(ctx, err, "reading %s", r)
}

func (d *device) read(ctx context.Context, r region.Range, progress func(int)) ([]byte, error) {
	data := make([]byte, 0, r.Len())
	for rest := r; !rest.Empty(); {
		part, err := d.fetch(ctx, rest)
		if err == nil && isZero(part) {
			part, err = d.confirmZeros(ctx, region.Span(rest.Start, uint64(len(part))))
		}
		if err != nil {
			return nil, err
		}
		data, rest.Start = append(data, part...), rest.Start+uint64(len(part))
		progress(len(part))
	}
	return data, nil
}

func isZero(data []byte) bool { return !slices.ContainsFunc(data, func(b byte) bool { return b != 0 }) }

var errFalseZeros = fmt.Errorf("%w: it answers with zeros", errRefused)

// confirmZeros is for a reply of nothing but zeros, which is how some servers
// answer a read that failed. They count only if they come again, between two
// signs of life from the chip. That it is not protected, Identify has seen.
func (d *device) confirmZeros(ctx context.Context, r region.Range) ([]byte, error) {
	if err := d.checkPulse(ctx); err != nil {
		return nil, err
	}
	if d.server.caches {
		if err := d.perform(ctx, d.server.halt...); err != nil {
			return nil, err
		}
	}
	data, err := d.fetch(ctx, r)
	if err != nil {
		return nil, err
	}
	return data, d.checkPulse(ctx)
}

func (d *device) checkPulse(ctx context.Context) error {
	word, err := d.word(ctx, d.pulse)
	if err == nil && word == 0 {
		return errFalseZeros
	}
	return err
}

func (d *device) alive(ctx context.Context) bool { return d.checkPulse(ctx) == nil }

// word takes the server's word for a register, even if that is zero.
func (d *device) word(ctx context.Context, address uint64) (uint32, error) {
	data, err := d.fetch(ctx, region.Span(address, wordSize))
	if err != nil {
		return 0, err
	}
	if len(data) < wordSize {
		return 0, errRefused
	}
	return binary.LittleEndian.Uint32(data), nil
}

// fetch asks once, and returns as much of the start of r as the server gives: at least a byte.
func (d *device) fetch(ctx context.Context, r region.Range) ([]byte, error) {
	if d.byDump {
		return d.dump(ctx, r)
	}
	size := min(r.Len(), uint64(d.features.packetSize-packetOverhead)/2&^(wordSize-1))
	answer, err := d.ask(ctx, fmt.Sprintf("m%x,%x", r.Start, size), timeoutFor(size))
	if err != nil {
		return nil, err
	}
	if answer.failed() {
		return nil, answer.refusal()
	}
	data, err := hex.DecodeString(answer.body)
	if err != nil || uint64(len(data)) > size {
		return nil, d.fail(garbled(answer.body))
	}
	return data, nil
}

// dump is fetch by pyOCD's own command, which goes past its cache and its ELF file.
func (d *device) dump(ctx context.Context, r region.Range) ([]byte, error) {
	r.End = min(r.End, r.Start+dumpSize)
	words := r.Align(wordSize)
	text, err := d.monitor(ctx, fmt.Sprintf("read32 0x%x %d", words.Start, words.Len()))
	if err != nil {
		return nil, err
	}
	data, whole := parseDump(text, words)
	if !whole {
		return nil, reply{console: text}.refusal()
	}
	return data[r.Start-words.Start:][:r.Len()], nil
}

func (d *device) Hash(ctx context.Context, _ region.Memory, r region.Range) ([]byte, error) {
	digest, err := d.crc(ctx, r)
	return digest, d.failure(ctx, err, "checking %s", r)
}

func (d *device) crc(ctx context.Context, r region.Range) ([]byte, error) {
	answer, err := d.ask(ctx, fmt.Sprintf("qCRC:%x,%x", r.Start, r.Len()), timeoutFor(r.Len()))
	digest, isCRC := parseCRC(answer.body)
	switch {
	case err != nil:
		return nil, err
	case isCRC:
		return digest, nil
	case answer.body != "" && answer.failed():
		return nil, answer.refusal()
	}
	return nil, flash.ErrNoHash // an old pyOCD takes the packet for qC, and answers that
}
