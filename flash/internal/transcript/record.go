package transcript

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/host"
)

// tape is where the wrappers of one connection send all that they see.
type tape interface {
	// begin and end enclose a task of the driver's.
	begin(ctx context.Context, task string)
	end(outcome string)
	// exchange and now call their functions only while recording.
	exchange(request string, do func() ([]byte, error)) ([]byte, error)
	now(read func() time.Time) time.Time
}

// Setup is what a driver is made from.
type Setup struct {
	// Port is as the user gave it, and Place is the name that it has in a list of ports.
	Port     string          `json:"port"`
	Place    string          `json:"place"`
	Protocol boards.Protocol `json:"protocol"`
	// Board is recorded whole, since it may be a file of the user's.
	Board *boards.Board `json:"board"`
}

// Connector makes a driver on a computer.
type Connector func(context.Context, host.Host) (flash.Device, error)

// connectTask is the first task of each connection.
const connectTask = "connect"

func connect(ctx context.Context, t tape, computer host.Host, open Connector) (flash.Device, error) {
	t.begin(ctx, connectTask)
	driver, err := open(ctx, &tappedHost{Host: computer, tape: t, lists: map[string][]byte{}})
	if t.end(formatFailure(err)); err != nil {
		return nil, err
	}
	return &tappedDevice{driver, t}, nil
}

// Recorder writes one transcript, of any number of connections at a time. It
// keeps nothing back, so a process that is killed loses no line.
type Recorder struct {
	started time.Time

	mutex       sync.Mutex
	to          io.Writer
	err         error
	connections int
}

// NewRecorder writes the preamble.
func NewRecorder(to io.Writer) *Recorder {
	r := &Recorder{started: time.Now(), to: to}
	r.write(preamble)
	return r
}

// Err is the first failure to write. Nothing was written after it, so a transcript has no gap.
func (r *Recorder) Err() error {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.err
}

func (r *Recorder) write(text string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.err == nil {
		_, r.err = io.WriteString(r.to, text)
	}
}

// Comment adds text that a replay passes over.
func (r *Recorder) Comment(text string) {
	for one := range strings.Lines(text) {
		r.write("# " + oneLine(strings.TrimSpace(one)) + "\n")
	}
}

// Connect makes a driver whose tasks and exchanges are recorded.
func (r *Recorder) Connect(ctx context.Context, setup Setup, computer host.Host, open Connector) (flash.Device, error) {
	r.mutex.Lock()
	r.connections++
	t := &recording{recorder: r, number: r.connections, clock: computer.Now}
	r.mutex.Unlock()
	t.zero = computer.Now().Add(-time.Since(r.started))
	described, _ := json.Marshal(setup) // a board is made from JSON
	t.add(markConnect, string(described))
	return connect(ctx, t, computer, open)
}

// recording is the tape of one connection. Like a driver, it is for one goroutine at a time.
type recording struct {
	recorder *Recorder
	number   int
	// clock is the host's, so a simulated chip is shown in its modelled time.
	clock func() time.Time
	zero  time.Time
	// interrupted is closed once the present task is to stop, and nil once that is written.
	interrupted <-chan struct{}
}

func (t *recording) add(kind mark, text string) {
	select {
	case <-t.interrupted:
		t.interrupted = nil
		t.add(markInterrupt, "")
	default:
	}
	t.recorder.write(line{at: t.clock().Sub(t.zero), connection: t.number, mark: kind, text: oneLine(text)}.String() + "\n")
}

func (t *recording) begin(ctx context.Context, task string) {
	t.add(markTask, task)
	t.interrupted = ctx.Done()
}

func (t *recording) end(outcome string) {
	t.add(markDone, outcome)
	t.interrupted = nil
}

// exchange writes the request beforehand, so that one which hangs is the last line.
func (t *recording) exchange(request string, do func() ([]byte, error)) ([]byte, error) {
	t.add(markRequest, request)
	data, err := do()
	if len(data) > 0 || err != nil {
		t.add(markReply, reply{data, err}.String())
	}
	return data, err
}

// now keeps the reading to the nanosecond, so that a replay meets each deadline as the driver did.
func (t *recording) now(read func() time.Time) time.Time {
	now := read()
	t.add(markClock, now.Sub(t.zero).String())
	return now
}
