package connect

import (
	"context"
	"flag"
	"os"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/transcript"
)

// Replay plays a trace to today's drivers, and names the first difference.
func Replay(t testing.TB, trace []byte) error {
	return transcript.Replay(t.Context(), trace, func(setup transcript.Setup) (transcript.Connector, error) {
		e, err := newEndpoint(setup.Port, setup.Board, Options{})
		if err == nil && e.scheme == family.Serial.Scheme {
			e, err = newEndpoint(setup.Place, setup.Board, Options{}) // the link to it was on another computer
		}
		if err != nil {
			return nil, err
		}
		target := family.Endpoint{Board: e.board, Protocol: e.protocol, Address: e.parsed}
		if e.simulation != nil {
			target.Simulation = &family.Simulation{Settings: e.simulation.settings}
		}
		return func(ctx context.Context, recorded host.Host) (flash.Device, error) {
			target.Host = recorded
			opened, err := e.row.Open(ctx, target)
			return opened.Device, err
		}, nil
	})
}

var replayed = flag.String("replay", "", "the absolute `path` of a trace for TestReplay")

// TestReplay plays the trace of a bug report, or else a sample of the format.
func TestReplay(t *testing.T) {
	path := *replayed
	if path == "" {
		path = "testdata/no-answer.trace"
	}
	trace, err := os.ReadFile(path)
	if err == nil {
		err = Replay(t, trace)
	}
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
}
