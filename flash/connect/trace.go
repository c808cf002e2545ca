package connect

import (
	"context"
	"io"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/transcript"
)

// TraceSignature is how every trace begins.
const TraceSignature = transcript.Signature

// Trace records each exchange with a device and each change of a modem line, with
// its time, as text for a bug report. That text holds the firmware and all else
// that is written or read. A Trace is safe for concurrent use.
type Trace struct{ recorder *transcript.Recorder }

type traceKey struct{}

// WithTrace returns a context under which every connection that Open makes is
// recorded until it is closed. Each line goes to w at once, so w has to be quick.
func WithTrace(ctx context.Context, w io.Writer) (context.Context, *Trace) {
	trace := &Trace{transcript.NewRecorder(w)}
	return context.WithValue(ctx, traceKey{}, trace), trace
}

// Comment adds text for the reader.
func (t *Trace) Comment(text string) { t.recorder.Comment(text) }

// Err is the failure to write that ended the trace, or nil. No connection is disturbed by one.
func (t *Trace) Err() error { return t.recorder.Err() }

// open makes the driver, on the record if ctx has a Trace.
func (e endpoint) open(ctx context.Context, target family.Endpoint) (opened family.Opened, err error) {
	trace, isTraced := ctx.Value(traceKey{}).(*Trace)
	if !isTraced {
		return e.row.Open(ctx, target)
	}
	setup := transcript.Setup{Port: e.text, Place: e.place(), Protocol: e.protocol, Board: e.board}
	device, err := trace.recorder.Connect(ctx, setup, target.Host, func(ctx context.Context, tapped host.Host) (flash.Device, error) {
		target.Host = tapped
		opened, err = e.row.Open(ctx, target)
		return opened.Device, err
	})
	opened.Device = device
	return opened, err
}
