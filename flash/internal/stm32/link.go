package stm32

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

const (
	syncByte = 0x7F
	ack      = 0x79
	nack     = 0x1F

	commandGet           = 0x00
	commandGetID         = 0x02
	commandRead          = 0x11
	commandGo            = 0x21
	commandWrite         = 0x31
	commandErase         = 0x43
	commandExtendedErase = 0x44
	commandReadUnprotect = 0x92

	largestTransfer = 256
	mostErasePages  = 255
)

const (
	// replyTimeout covers a USB adapter's latency on a busy host.
	replyTimeout = 500 * time.Millisecond
	writeTimeout = time.Second
	// The slowest data-sheet figures, doubled: 40 ms for a page, 4 s for 128 KiB.
	erasePageTimeout = 80 * time.Millisecond
	eraseKiBTimeout  = 64 * time.Millisecond
	// massEraseTimeout covers 2 MiB.
	massEraseTimeout = 40 * time.Second
	// quietTime without a byte means that the ROM has said all it had to say.
	quietTime = 50 * time.Millisecond

	// attempts bounds every retry.
	attempts = 4
	// mostNoise is how many stray bytes are skipped before the line counts as garbled.
	mostNoise = 1024
)

func eraseTimeout(pages int, size uint64) time.Duration {
	return writeTimeout + time.Duration(pages)*erasePageTimeout + time.Duration(size>>10)*eraseKiBTimeout
}

// The failures that are worth another try.
var (
	errSilence = errors.New("the bootloader does not answer")
	errNACK    = errors.New("the bootloader refuses (NACK)")
	errGarbled = errors.New("the bootloader's reply is garbled")
)

func retryable(err error) bool {
	return errors.Is(err, errSilence) || errors.Is(err, errNACK) || errors.Is(err, errGarbled)
}

// link is the protocol's framing.
type link struct {
	port serial.Port
	// byteTime matters at low rates, where a block is still on its way out long
	// after Write has returned. sent is the size of the last frame.
	byteTime time.Duration
	sent     int
}

func (l *link) send(ctx context.Context, frame ...byte) error {
	l.sent = len(frame)
	return l.port.Write(ctx, frame)
}

func (l *link) receive(ctx context.Context, reply []byte, timeout time.Duration) error {
	_, err := l.port.Read(ctx, reply, timeout+time.Duration(l.sent)*l.byteTime)
	if l.sent = 0; errors.Is(err, os.ErrDeadlineExceeded) {
		return errSilence
	}
	return err
}

func (l *link) awaitACK(ctx context.Context, timeout time.Duration) error {
	var reply [1]byte
	switch err := l.receive(ctx, reply[:], timeout); {
	case err != nil || reply[0] == ack:
		return err
	case reply[0] == nack:
		return errNACK
	default:
		return fmt.Errorf("%w: expected an ACK (79), found %02X", errGarbled, reply[0])
	}
}

// command sends a lone byte with its complement.
func (l *link) command(ctx context.Context, code byte) error {
	if err := l.send(ctx, code, ^code); err != nil {
		return err
	}
	return l.awaitACK(ctx, replyTimeout)
}

// field sends several bytes with their checksum.
func (l *link) field(ctx context.Context, data []byte, timeout time.Duration) error {
	var sum byte
	for _, b := range data {
		sum ^= b
	}
	if err := l.send(ctx, append(data, sum)...); err != nil {
		return err
	}
	return l.awaitACK(ctx, timeout)
}

func addressField(address uint64) []byte { return binary.BigEndian.AppendUint32(nil, uint32(address)) }

// twice runs a read until two in a row agree. Replies have no checksum, and
// the chip's identity must not rest on one that noise has changed.
func twice(read func() ([]byte, error)) ([]byte, error) {
	var previous []byte
	for range attempts {
		reply, err := read()
		if err != nil || bytes.Equal(reply, previous) {
			return reply, err
		}
		previous = reply
	}
	return nil, fmt.Errorf("%w: it differs each time", errGarbled)
}

// query runs a command whose reply is a count, that many bytes and one more, and an ACK.
func (l *link) query(ctx context.Context, code byte) ([]byte, error) {
	return twice(func() ([]byte, error) { return l.queryOnce(ctx, code) })
}

func (l *link) queryOnce(ctx context.Context, code byte) ([]byte, error) {
	var count [1]byte
	if err := l.command(ctx, code); err != nil {
		return nil, err
	}
	if err := l.receive(ctx, count[:], replyTimeout); err != nil {
		return nil, err
	}
	reply := make([]byte, int(count[0])+1)
	if err := l.receive(ctx, reply, replyTimeout); err != nil {
		return nil, err
	}
	return reply, l.awaitACK(ctx, replyTimeout)
}

// ping succeeds only if the ROM was waiting for a command.
func (l *link) ping(ctx context.Context) error {
	_, err := l.queryOnce(ctx, commandGetID)
	return err
}

// drain drops input until the line is quiet, and reports whether there was any.
func (l *link) drain(ctx context.Context, patience time.Duration) (heard bool, err error) {
	var stray [1]byte
	for range mostNoise {
		if err := l.receive(ctx, stray[:], patience); errors.Is(err, errSilence) {
			return heard, nil
		} else if err != nil {
			return heard, err
		}
		heard, patience = true, quietTime
	}
	return true, fmt.Errorf("%w: the line is never quiet", errGarbled)
}

// realign brings the ROM back to waiting for a command. It has no timeout of
// its own, so a frame that lost a byte has to be completed, and fail its check.
//
// The filler is the sync byte, which also serves a chip that has just reset. A
// run of it is no command and no valid address.
func (l *link) realign(ctx context.Context) error {
	if _, err := l.drain(ctx, quietTime); err != nil {
		return err
	}
	// One or two complete a command. Only after them is the longest frame filled up,
	// and then its odd remainder, if any.
	for _, count := range []int{1, 1, largestTransfer + 2, 1} {
		filler := bytes.Repeat([]byte{syncByte}, count)
		if count > 1 {
			filler[0]-- // an even run of one value would be a write with a good checksum
		}
		if err := l.send(ctx, filler...); err != nil {
			return err
		}
		heard, err := l.drain(ctx, nudgeTimeout)
		if err != nil {
			return err
		}
		if heard && count == 1 {
			return nil
		}
		if !heard && count > 1 {
			return errSilence
		}
	}
	// The filler ended on a command's boundary, so the last byte began a new one.
	if err := l.send(ctx, syncByte); err != nil {
		return err
	}
	if heard, err := l.drain(ctx, replyTimeout); err != nil || heard {
		return err
	}
	return errSilence
}

// nudgeTimeout is how long one filler byte is given to draw a reply.
const nudgeTimeout = 150 * time.Millisecond
