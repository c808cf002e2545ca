// Package esp drives the serial loader in the ROM of Espressif's ESP32 chips.
// It uploads no stub: all that it does, the ROM does itself.
package esp

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/region"
)

// wordSize is the unit in which the ROM reads and writes its flash.
const wordSize = 4

// device is the host's side of the loader.
type device struct {
	link
	host   host.Host
	board  *boards.Board
	socket serial.Info
	// wiring is empty once the port has turned out to have no modem lines.
	wiring     serial.Wiring
	hasNoLines bool
	// fastBaud is the rate to work at: the board's, until that has failed.
	fastBaud      int
	hasFallenBack bool
	// chip is valid if isKnown.
	chip    chip
	isKnown bool
	// active says that the ROM is known to be waiting for a command.
	isOpen, active bool
}

func (d *device) Read(ctx context.Context, _ region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	data, words := make([]byte, 0, r.Len()), r.Align(wordSize)
	for start := words.Start; start < words.End; start += espspec.ReadSize {
		block := region.Span(start, espspec.ReadSize).Intersect(words)
		var body []byte
		err := d.retry(ctx, func() (err error) {
			body, err = d.fetch(ctx, readRequest(block), replyTimeout, espspec.ReadSize)
			return err
		})
		if err != nil {
			return nil, failure(err, "reading 0x%08X", start)
		}
		wanted := block.Intersect(r)
		data = append(data, body[wanted.Start-start:][:wanted.Len()]...)
		progress(int(wanted.Len()))
	}
	return data, nil
}

// Hash makes the device a flash.Hasher.
func (d *device) Hash(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	if d.chip.secureDownload {
		return nil, flash.ErrNoHash
	}
	if r.Start+region.Span(0, r.Len()).Align(wordSize).Len() > d.chip.flashSize {
		return d.hashOnHost(ctx, space, r)
	}
	var digest []byte
	err := d.retry(ctx, func() error {
		digits, err := d.fetch(ctx, hashRequest(r), allowance(hashPerMiB, int(r.Len())), 2*md5.Size)
		if err != nil {
			return err
		}
		if digest, err = hex.AppendDecode(nil, digits); err != nil {
			return fmt.Errorf("%w: %q is no MD5", errGarbled, digits)
		}
		return nil
	})
	if err != nil {
		return nil, failure(err, "hashing %s", r)
	}
	return digest, nil
}

// hashOnHost is for a range that the ROM refuses, as its count of whole words
// would pass the flash's end. The ROM's hash of the aligned range confirms the bytes.
func (d *device) hashOnHost(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	words := r.Align(wordSize)
	for range attempts {
		data, err := d.Read(ctx, space, words, func(int) {})
		if err != nil {
			return nil, err
		}
		digest, err := d.Hash(ctx, space, words)
		if err != nil {
			return nil, err
		}
		if whole := md5.Sum(data); bytes.Equal(digest, whole[:]) {
			part := md5.Sum(data[r.Start-words.Start:][:r.Len()])
			return part[:], nil
		}
	}
	return nil, failure(errGarbled, "reading %s", words)
}

// Erase is never called: each write erases its own sectors.
func (d *device) Erase(context.Context, region.Memory, []flash.Sector, func(int)) error {
	return errors.ErrUnsupported
}

// Unlock is never called: what an ESP32's eFuses protect stays protected.
func (d *device) Unlock(context.Context) error { return errors.ErrUnsupported }
