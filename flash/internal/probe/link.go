package probe

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/probe/rsp"
)

const (
	// replyTimeout allows for a server that resets a chip, or loads a routine into it.
	replyTimeout = 20 * time.Second
	// timePerKiB is added for erasing, programming and hashing. It is ten times
	// what a probe at 200 kHz takes.
	timePerKiB = 500 * time.Millisecond

	// longestReply bounds one packet, and also the text that may come before it.
	longestReply = 128 << 10
	// mostRepeats bounds how often one packet is sent again, in either direction.
	mostRepeats = 3
	// mostLeftovers bounds the replies to an earlier client that a serial port may still hold.
	mostLeftovers = 8
)

var (
	errSilence = errors.New("the GDB server does not answer")
	errGarbled = errors.New("the GDB server's reply makes no sense")
	errDamaged = fmt.Errorf("%w: a packet keeps arriving damaged", errGarbled)
	// errRefused is an error reply, after which the server can be asked again.
	errRefused = errors.New("the GDB server reports a failure")
)

func timeoutFor(size uint64) time.Duration {
	return replyTimeout + time.Duration(size>>10)*timePerKiB
}

// link exchanges packets with a server.
type link struct {
	wire     wire
	decoder  rsp.Decoder
	unread   []byte
	features features
	noAck    bool
	// unacknowledged is the last packet sent, for as long as the server may ask for it again.
	unacknowledged []byte
	// broken is the failure that left a reply outstanding, which must never be taken for the next.
	broken error
}

func newLink(w wire) *link { return &link{wire: w, decoder: rsp.Decoder{Limit: longestReply}} }

// greet learns what the server offers. Like gdb, it begins with an acknowledgement.
func (l *link) greet(ctx context.Context) error {
	if err := l.wire.Write(ctx, []byte("+")); err != nil {
		return l.fail(err)
	}
	answer, err := l.ask(ctx, "qSupported:swbreak+", replyTimeout)
	for skipped := 0; err == nil; skipped++ {
		var found bool
		if l.features, found = parseFeatures(answer.body); found {
			break
		}
		if skipped == mostLeftovers {
			return l.fail(garbled(answer.body))
		}
		answer, err = l.await(ctx, replyTimeout)
	}
	if err == nil && l.features.noAck {
		answer, err = l.ask(ctx, "QStartNoAckMode", replyTimeout)
		l.noAck = answer.body == "OK"
	}
	if err == nil {
		// In extended mode, st-util and pyOCD outlive their client.
		_, err = l.ask(ctx, "!", replyTimeout)
	}
	return err
}

func (l *link) fail(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errSilence
	}
	l.broken = err
	return err
}

// tell is for a packet that gets no reply. It waits for the acknowledgement, as
// a request to repeat it would otherwise be taken to mean the next one.
func (l *link) tell(ctx context.Context, body string) error {
	if err := l.send(ctx, body); err != nil || l.noAck {
		return err
	}
	deadline := l.wire.Now().Add(replyTimeout)
	for range mostRepeats {
		event, err := l.nextEvent(ctx, deadline)
		if event == rsp.Ack {
			return nil
		}
		if event == rsp.Nak {
			err = l.wire.Write(ctx, l.unacknowledged)
		}
		if err != nil {
			return l.fail(err)
		}
	}
	return l.fail(errDamaged)
}

func (l *link) send(ctx context.Context, body string) error {
	if l.broken != nil {
		return l.broken
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	packet := rsp.Frame([]byte(body))
	if !l.noAck {
		l.unacknowledged = packet
	}
	if err := l.wire.Write(ctx, packet); err != nil {
		return l.fail(err)
	}
	return nil
}

func (l *link) ask(ctx context.Context, body string, timeout time.Duration) (reply, error) {
	if err := l.send(ctx, body); err != nil {
		return reply{}, err
	}
	return l.await(ctx, timeout)
}

// command is for a packet whose answer is OK.
func (l *link) command(ctx context.Context, body string, timeout time.Duration) error {
	answer, err := l.ask(ctx, body, timeout)
	switch {
	case err != nil || answer.body == "OK":
		return err
	case answer.failed():
		return answer.refusal()
	}
	return l.fail(garbled(answer.body))
}

// monitor runs one of the server's own commands, and returns all that it prints.
func (l *link) monitor(ctx context.Context, command string) (string, error) {
	answer, err := l.ask(ctx, "qRcmd,"+hex.EncodeToString([]byte(command)), timeoutFor(batchSize))
	switch {
	case err != nil || answer.body == "OK":
		return answer.console, err
	case answer.failed():
		return answer.console, fmt.Errorf("%q: %w", command, answer.refusal())
	}
	text, err := hex.DecodeString(answer.body)
	if err != nil {
		return "", l.fail(garbled(answer.body))
	}
	return answer.console + string(text), nil
}

// await gathers console output until the reply comes. The timeout is for the
// whole, so that no chatter keeps it waiting.
func (l *link) await(ctx context.Context, timeout time.Duration) (reply, error) {
	deadline := l.wire.Now().Add(timeout)
	var console strings.Builder
	for console.Len() <= longestReply {
		body, err := l.nextPacket(ctx, deadline)
		if err != nil {
			return reply{}, l.fail(err)
		}
		text, isOutput := parseOutput(body)
		if !isOutput {
			return reply{body, console.String()}, nil
		}
		console.WriteString(text)
	}
	return reply{}, l.fail(fmt.Errorf("%w: it prints without end", errGarbled))
}

func (l *link) nextPacket(ctx context.Context, deadline time.Time) (string, error) {
	for repeats := 0; repeats <= mostRepeats; {
		event, err := l.nextEvent(ctx, deadline)
		switch {
		case err != nil:
		case event == rsp.Packet:
			return l.accept(ctx)
		case event == rsp.TooLong:
			err = fmt.Errorf("%w: it is longer than %d bytes", errGarbled, longestReply)
		case event == rsp.Ack:
			l.unacknowledged = nil
		case event == rsp.Nak && l.unacknowledged != nil:
			repeats, err = repeats+1, l.wire.Write(ctx, l.unacknowledged)
		case event == rsp.Damaged && l.noAck:
			err = fmt.Errorf("%w: its checksum is wrong", errGarbled)
		case event == rsp.Damaged:
			repeats, err = repeats+1, l.wire.Write(ctx, []byte("-"))
		}
		if err != nil {
			return "", err
		}
	}
	return "", errDamaged
}

func (l *link) accept(ctx context.Context) (string, error) {
	body, err := rsp.Expand(l.decoder.Body, longestReply)
	if err != nil {
		return "", garbled(string(l.decoder.Body))
	}
	if !l.noAck {
		err = l.wire.Write(ctx, []byte("+"))
	}
	return string(body), err
}

func (l *link) nextEvent(ctx context.Context, deadline time.Time) (event rsp.Event, err error) {
	for event == rsp.Nothing {
		if len(l.unread) > 0 {
			event, l.unread = l.decoder.Feed(l.unread[0]), l.unread[1:]
			continue
		}
		left := deadline.Sub(l.wire.Now())
		if left <= 0 {
			return event, errSilence
		}
		if l.unread, err = l.wire.receive(ctx, left); err != nil {
			return event, err
		}
	}
	return event, nil
}
