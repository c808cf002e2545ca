package esp

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

const (
	// replyTimeout, erasePerMiB, writePerMiB and hashPerMiB are esptool's allowances.
	replyTimeout = 3 * time.Second
	erasePerMiB  = 40 * time.Second
	writePerMiB  = 40 * time.Second
	hashPerMiB   = 8 * time.Second
	// quietTime is longer than a USB adapter holds bytes back.
	quietTime = 50 * time.Millisecond
	// mostHeard is more than a boot log, and more than the eight replies to a Sync.
	mostHeard = 1024
)

var (
	errSilence = errors.New("the chip does not answer")
	errGarbled = errors.New("the chip's answer is garbled")
	// errNotROM is a reply with two bytes of status.
	errNotROM = errors.New("this is an ESP8266, or a chip that still runs esptool's stub")
)

// retryable reports what a bad line can cause. Requests have no checksum, so
// that includes every refusal.
func retryable(err error) bool {
	_, refused := errors.AsType[espspec.Refusal](err)
	return refused || errors.Is(err, errSilence) || errors.Is(err, errGarbled)
}

// allowance is the timeout of a command that works through size bytes of flash.
func allowance(perMiB time.Duration, size int) time.Duration {
	return replyTimeout + perMiB*time.Duration(size)>>20
}

// link is the exchange of packets with the ROM.
type link struct {
	port serial.Port
	// baud is the rate that the port is at.
	baud int
	// heard is the last of what came in since the chip was reset or last answered.
	heard []byte
}

// call sends a command that is answered at once.
func (l *link) call(ctx context.Context, command espspec.Command, words ...uint32) (reply, error) {
	return l.exchange(ctx, request{command: command, words: words}, replyTimeout)
}

func (l *link) exchange(ctx context.Context, r request, timeout time.Duration) (reply, error) {
	frame := r.frame()
	if err := l.port.Write(ctx, frame); err != nil {
		return reply{}, err
	}
	return l.await(ctx, r.command, timeout+time.Duration(len(frame))*serial.Mode{Baud: l.baud}.ByteTime())
}

// await skips logs, noise and replies to other commands.
func (l *link) await(ctx context.Context, command espspec.Command, timeout time.Duration) (reply, error) {
	var inner []byte
	deadline, failure := l.port.Now().Add(timeout), errSilence
	// Bytes that are waiting count after the deadline too, in case this process was stalled.
	for late := 0; late < mostHeard; {
		left := deadline.Sub(l.port.Now())
		if left < 0 {
			late++
		}
		b, err := l.next(ctx, max(left, quietTime))
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return reply{}, failure
		case err != nil:
			return reply{}, err
		case b != espspec.Delimiter:
			inner, failure = append(inner[max(len(inner)-mostHeard, 0):], b), errGarbled
			continue
		}
		answer, isReply := parseReply(inner)
		switch inner = nil; {
		case !isReply:
		case answer.command == command:
			l.heard = nil
			return answer, answer.err
		case errors.Is(answer.err, espspec.Invalid):
			// A command that the ROM lacks is refused under the code of the one before,
			// and as often as that was answered.
			if err := l.drain(ctx, quietTime); err != nil {
				return reply{}, err
			}
			return reply{}, answer.err
		default:
			failure = errSilence
		}
	}
	return reply{}, failure
}

func (l *link) next(ctx context.Context, timeout time.Duration) (byte, error) {
	var one [1]byte
	if _, err := l.port.Read(ctx, one[:], timeout); err != nil {
		return 0, err
	}
	l.heard = append(l.heard[max(len(l.heard)-mostHeard, 0):], one[0])
	return one[0], nil
}

// drain listens until the line has been quiet for a time, or enough has been heard.
func (l *link) drain(ctx context.Context, quiet time.Duration) error {
	for range mostHeard {
		if _, err := l.next(ctx, quiet); errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

const (
	// syncTimeout is short because the first Sync only teaches the ROM the rate.
	syncTimeout = 100 * time.Millisecond
	syncs       = 7
)

// sync finds the ROM. It also ends a frame that the ROM has only half of, and as
// replies come in order, none to an earlier command is still to come after it.
func (l *link) sync(ctx context.Context, tries int) (err error) {
	const greeting, pattern = 0x20120707, 0x55555555
	hello := request{command: espspec.Sync, words: append([]uint32{greeting}, slices.Repeat([]uint32{pattern}, 8)...)}
	for range tries {
		if _, err = l.exchange(ctx, hello, syncTimeout); !retryable(err) {
			break
		}
	}
	return err
}

// fetch calls for a body of a known size.
func (l *link) fetch(ctx context.Context, r request, timeout time.Duration, size int) ([]byte, error) {
	answer, err := l.exchange(ctx, r, timeout)
	if err == nil && len(answer.body) != size {
		return nil, fmt.Errorf("%w: it has %d bytes instead of %d", errGarbled, len(answer.body), size)
	}
	return answer.body, err
}

// confirmed asks twice for what decisions rest on, since replies have no checksum.
func (l *link) confirmed(ctx context.Context, command espspec.Command, words ...uint32) (reply, error) {
	first, err := l.call(ctx, command, words...)
	if err != nil {
		return reply{}, err
	}
	second, err := l.call(ctx, command, words...)
	if err == nil && (first.value != second.value || !slices.Equal(first.body, second.body)) {
		err = fmt.Errorf("%w: the same question got two answers", errGarbled)
	}
	return second, err
}
