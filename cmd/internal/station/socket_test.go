package station

import (
	"context"
	"maps"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

const flashTime = 5 * time.Second

// board is a unit as the cycle sees one. The real drivers are tested in line_test.go.
type board struct {
	id           string
	isUnreadable bool
	// refusal comes before the values are asked for, and failure after they are written.
	refusal, failure error
	hangs            bool
	// restarts makes its port vanish briefly after each conversation, as a Leonardo's does.
	restarts bool
	// hidesWhenStarted is as a DFU device is, whose program has no such port.
	hidesWhenStarted bool

	values map[string]string
	// damage is where it no longer holds its firmware.
	damage  region.Set
	flashes int
	talks   int
}

const firmwareSize = 64 << 10

func (b *board) unit() Unit {
	seen := func(same bool) (bool, error) {
		if b.isUnreadable {
			return false, flash.ErrUnreadable
		}
		return same, nil
	}
	return Unit{
		Chips: []ledger.Chip{{ID: b.id}},
		Holds: func(values map[string]string) (bool, error) { return seen(values["serial"] == b.values["serial"]) },
		HoldsFirmware: func(_ map[string]string, scope job.Scope) (bool, error) {
			return seen(len(scope(region.Flash, region.NewSet(region.Span(0, firmwareSize))).Intersect(b.damage)) == 0)
		},
	}
}

// socket is a Fixture that the test puts boards into.
type socket struct {
	isUSB, locks bool
	mu           sync.Mutex
	board        *board
}

func (s *socket) put(b *board) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.board = b
}

func (s *socket) held() *board {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.board
}

func (*socket) Ports() string                    { return "socket" }
func (*socket) IsSimulated() bool                { return true }
func (*socket) CanReenter() bool                 { return true }
func (*socket) IsEndless() bool                  { return false }
func (s *socket) ComesWithUnit() bool            { return s.isUSB }
func (s *socket) IsPresent(context.Context) bool { return !s.isUSB || s.held() != nil }

func (s *socket) Flash(ctx context.Context, keepInSight bool, hooks Hooks) (Report, error) {
	b := s.held()
	if b != nil && b.restarts {
		b.talks++
		defer func() { s.put(nil); time.AfterFunc(time.Second, func() { s.put(b) }) }()
	}
	switch {
	case b == nil:
		return Report{}, problem.Failed("no-answer", "nothing answers")
	case b.refusal != nil:
		return Report{}, b.refusal
	}
	values, err := hooks.Values(ctx, b.unit())
	if err != nil {
		return Report{}, err
	}
	s.mu.Lock()
	b.values, b.flashes, b.damage = maps.Clone(values), b.flashes+1, nil
	s.mu.Unlock()
	hooks.Progress("write", 0.5)
	done := time.After(flashTime)
	if b.hangs {
		done = nil
	}
	select {
	case <-ctx.Done():
		return Report{}, ctx.Err()
	case <-done:
		if b.hidesWhenStarted && !keepInSight {
			s.put(nil)
		}
		return s.finish(ctx, b, hooks)
	}
}

func (s *socket) finish(ctx context.Context, b *board, hooks Hooks) (Report, error) {
	report, err := Report{Verified: !b.isUnreadable}, b.failure
	if err == nil && hooks.Test != nil {
		err = hooks.Test(ctx)
	}
	if err == nil && s.locks {
		if err = hooks.BeforeLock(ctx); err == nil {
			b.refusal, report.Locked = problem.Refused("read-protected", "locked"), true
		}
	}
	return report, err
}

type serialField struct{}

func (serialField) UnitNames() []string               { return []string{"serial"} }
func (serialField) UnitFields() []trace.Reading       { return nil }
func (serialField) CheckUnit(map[string]string) error { return nil }

// bench runs a station in a synctest bubble, where waiting takes no time.
type bench struct {
	*testing.T
	*Station
	setup    Setup
	settings supply.Settings
	a, b     *socket
	stop     func() error
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func counter(pattern string) supply.Settings {
	return supply.Settings{Patterns: map[string]supply.Pattern{"serial": {Text: pattern}}}
}

func openLedger(t testing.TB) *ledger.Ledger {
	records, err := ledger.Open(t.Context(), filepath.Join(t.TempDir(), "line.db"), ledger.Options{Create: true})
	check(t, err)
	t.Cleanup(func() { _ = records.Close() })
	return records
}

// onBench has slot A on USB and slot B on a serial adapter.
func onBench(t *testing.T, test func(*bench)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, a: &socket{isUSB: true}, b: &socket{}, settings: counter("S{n}")}
		b.setup = Setup{Name: "one", Slots: []Slot{{"A", b.a}, {"B", b.b}}, Trigger: OnAuto, Ledger: openLedger(t), Settle: DefaultSettle, Timeout: DefaultTimeout}
		test(b)
	})
}

func (b *bench) start() {
	var err error
	b.setup.Supply, err = supply.New(b.settings, serialField{})
	check(b.T, err)
	line, err := New(b.Context(), b.setup)
	check(b.T, err)
	ctx, cancel := context.WithCancel(b.Context())
	ended := make(chan error)
	go func() { ended <- line.Run(ctx) }()
	stop := sync.OnceValue(func() error { cancel(); defer line.Close(); return <-ended })
	b.Station, b.stop = line, stop
	b.Cleanup(func() { _ = stop() })
}

// after lets time pass and compares the tiles.
func (b *bench) after(pause time.Duration, want string) {
	b.Helper()
	time.Sleep(pause)
	synctest.Wait()
	var tiles []string
	for _, tile := range b.View().Slots {
		said := strings.TrimSpace(string(tile.State) + " " + tile.Unit)
		if tile.Trouble != nil {
			said += " " + tile.Trouble.Code
		}
		if tile.Gone != nil {
			said += " since " + tile.Gone.Unit + " " + string(tile.Gone.State)
		}
		tiles = append(tiles, said)
	}
	if got := strings.Join(tiles, ", "); got != want {
		b.Fatalf("the tiles say %q, want %q", got, want)
	}
}

func (b *bench) recorded(want string) {
	b.Helper()
	var got []string
	check(b.T, b.setup.Ledger.Attempts(b.Context(), ledger.Filter{}, func(a ledger.Attempt) error {
		got = append(got, a.Slot+":"+a.Values["serial"]+":"+string(a.Outcome))
		return nil
	}))
	if strings.Join(got, " ") != want {
		b.Fatalf("the ledger says %v, want %s", got, want)
	}
}

func (b *bench) enter(line, wantCode string) {
	b.Helper()
	if _, err := b.Enter(line); (err != nil || wantCode != "") && !problem.Is(err, wantCode) {
		b.Fatalf("entering %q: got %v, want %q", line, err, wantCode)
	}
}
