package dfu

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// How long a device may stay busy beyond the time that it first asked for.
const (
	// blockLimit also covers loaders that erase a large sector before its first block.
	blockLimit = 10 * time.Second
	// massEraseLimit is above the 32 s that an STM32F405 needs while claiming 100 ms.
	massEraseLimit = 40 * time.Second
	// manifestLimit allows for a signature check and a copy to a second slot.
	manifestLimit = time.Minute
	// longestPoll separates slow devices from nonsense: the field holds up to 4.6 hours.
	longestPoll = 5 * time.Minute
	// longestLinger is the erase of a large sector, and as long as Ctrl-C should take.
	longestLinger = 2 * time.Second
)

// eraseLimit is above ST's worst case of 4 s for 128 KiB.
func eraseLimit(size uint64) time.Duration {
	return time.Second + time.Duration(size>>10)*32*time.Millisecond
}

const (
	// shortestPoll is one USB frame. It keeps a device that says "busy, 0 ms" from being flooded.
	shortestPoll = time.Millisecond
	// An STM32L4 stalls status requests while it erases, which takes up to 25 ms
	// whatever it announced. The pause doubles: 10, 20, 40, 80 and 160 ms.
	stallPause   = 10 * time.Millisecond
	stallRetries = 5
	// stepsToIdle is the longest way to dfuIDLE: busy, failed, cleared, and one to spare.
	stepsToIdle = 4
)

var errStuck = errors.New("the device stayed busy for too long")

// refusal is a failure that the device itself reported.
type refusal struct{ status dfuspec.Status }

func (r refusal) Error() string { return "the device reports " + r.status.String() }

// report is the answer to a status request.
type report struct {
	status dfuspec.Status
	state  dfuspec.State
	poll   time.Duration
}

// link sends the requests of DFU 1.1 to one claimed interface.
type link struct {
	conn   usb.Conn
	clock  usb.Clock
	number uint8
	quirks quirks
	// state saves asking before each request. It is dfuERROR whenever it is not known.
	state dfuspec.State
	// readyAt is the end of the last wait that the device asked for.
	readyAt time.Time
}

func (l *link) request(direction, request uint8, value uint16, data []byte) (int, error) {
	l.state = dfuspec.Error
	setup := usb.Setup{RequestType: direction | usb.ClassToInterface, Request: request, Value: value, Index: uint16(l.number)}
	return l.conn.Control(setup, data)
}

func (l *link) send(request uint8, value uint16, data []byte) error {
	n, err := l.request(0, request, value, data)
	if err == nil && n != len(data) {
		return fmt.Errorf("the device took %d of %d bytes", n, len(data))
	}
	return err
}

func (l *link) status() (report, error) {
	var raw [6]byte
	n, err := l.request(usb.In, dfuspec.GetStatus, 0, raw[:])
	if err != nil {
		return report{}, err
	}
	if n != len(raw) {
		return report{}, fmt.Errorf("the device's status has %d bytes instead of %d", n, len(raw))
	}
	poll := time.Duration(int(raw[1])|int(raw[2])<<8|int(raw[3])<<16) * time.Millisecond
	if l.quirks.poll != 0 {
		poll = l.quirks.poll
	}
	l.state = dfuspec.State(raw[4])
	return report{dfuspec.Status(raw[0]), l.state, poll}, nil
}

// patientStatus outlasts a device that is busier than it said.
func (l *link) patientStatus(ctx context.Context) (report, error) {
	for retry := 0; ; retry++ {
		answer, err := l.status()
		if !errors.Is(err, usb.ErrStall) || retry == stallRetries {
			return answer, err
		}
		if err := l.clock.Sleep(ctx, stallPause<<retry); err != nil {
			return report{}, err
		}
	}
}

// await polls until the device has stopped working, and returns its last
// answer, which tells how far it got even when there is an error.
func (l *link) await(ctx context.Context, limit time.Duration) (report, error) {
	var last report
	var deadline time.Time
	for {
		asked := l.clock.Now()
		answer, err := l.patientStatus(ctx)
		if err != nil {
			return last, err
		}
		last = answer
		switch answer.state {
		case dfuspec.DownloadSync, dfuspec.DownloadBusy, dfuspec.ManifestSync, dfuspec.Manifest:
		case dfuspec.Error:
			return last, refusal{answer.status}
		default:
			if answer.status != dfuspec.OK {
				l.state = dfuspec.Error
				return last, refusal{answer.status}
			}
			return last, nil
		}
		switch {
		case answer.status != dfuspec.OK:
			return last, refusal{answer.status}
		case answer.poll > longestPoll:
			return last, fmt.Errorf("the device asks for a wait of %v", answer.poll)
		case deadline.IsZero():
			deadline = l.clock.Now().Add(answer.poll + limit)
		case asked.After(deadline):
			return last, errStuck
		default:
			answer.poll = max(answer.poll, shortestPoll)
		}
		l.readyAt = l.clock.Now().Add(answer.poll)
		if err := l.clock.Sleep(ctx, answer.poll); err != nil {
			return last, err
		}
	}
}

// linger sits out a wait that was interrupted, as the next program to open the
// device cannot know of it.
func (l *link) linger() {
	if rest := l.readyAt.Sub(l.clock.Now()); rest > 0 && rest <= longestLinger {
		ctx, cancel := context.WithTimeout(context.Background(), rest)
		defer cancel()
		_ = l.clock.Sleep(ctx, rest)
	}
}

// download sends one block and waits until the device is ready for the next.
func (l *link) download(ctx context.Context, block uint16, data []byte, limit time.Duration) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := l.send(dfuspec.Download, block, data); err != nil {
		return l.explain(err)
	}
	answer, err := l.await(ctx, limit)
	if err == nil && answer.state != dfuspec.DownloadIdle {
		// It has restarted or given up, and may not have the block.
		return fmt.Errorf("the device is in %v instead of %v", answer.state, dfuspec.DownloadIdle)
	}
	return err
}

// upload reads one block. A short one is the last.
func (l *link) upload(ctx context.Context, block uint16, into []byte) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	n, err := l.request(usb.In, dfuspec.Upload, block, into)
	if err != nil {
		return 0, l.explain(err)
	}
	if n == len(into) {
		l.state = dfuspec.UploadIdle
	}
	return n, nil
}

// explain asks the device why it stalled a request.
func (l *link) explain(err error) error {
	if !errors.Is(err, usb.ErrStall) {
		return err
	}
	switch answer, statusErr := l.status(); {
	case statusErr == nil && answer.status != dfuspec.OK:
		return refusal{answer.status}
	case errors.Is(statusErr, usb.ErrGone):
		return statusErr
	}
	return err
}

// prepare makes a download or an upload legal: it leaves the device in
// dfuIDLE, unless it is in the state given already.
func (l *link) prepare(ctx context.Context, acceptable dfuspec.State) error {
	for range stepsToIdle {
		switch l.state {
		case dfuspec.Idle, acceptable:
			return nil
		case dfuspec.DownloadIdle, dfuspec.UploadIdle:
			if err := l.send(dfuspec.Abort, 0, nil); err != nil {
				return l.explain(err)
			}
			l.state = dfuspec.Idle
			return nil
		}
		answer, err := l.await(ctx, massEraseLimit)
		if _, refused := errors.AsType[refusal](err); refused {
			// Only now: some ROMs stall this request when there is nothing to clear.
			err = l.send(dfuspec.ClearStatus, 0, nil)
		} else if err == nil && (answer.state < dfuspec.Idle || answer.state == dfuspec.ManifestWaitReset) {
			return fmt.Errorf("the device is in %v and takes no firmware until it is restarted", answer.state)
		}
		if err != nil {
			return err
		}
	}
	return errors.New("the device does not return to " + dfuspec.Idle.String())
}

// unstick frees an STM32H743 of revision V, which erases a sector of its second
// bank and then reports that it is busy for ever. The first request puts it in
// dfuERROR, from where prepare sends the second.
func (l *link) unstick(ctx context.Context) error {
	if err := l.send(dfuspec.ClearStatus, 0, nil); err != nil {
		return errStuck
	}
	if answer, err := l.status(); err != nil || answer.state == dfuspec.DownloadBusy {
		return errStuck
	}
	return l.prepare(ctx, dfuspec.Idle)
}

// vanished reports whether err can mean that the device restarted under the request.
func vanished(err error) bool {
	return errors.Is(err, usb.ErrAbsent) || errors.Is(err, usb.ErrGone) || errors.Is(err, usb.ErrTimeout) || errors.Is(err, usb.ErrStall)
}
