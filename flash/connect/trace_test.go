package connect_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/transcript"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/region"
)

func boardNamed(t *testing.T, name string) *boards.Board {
	t.Helper()
	board, err := boards.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return board
}

// flashNoise writes 3000 bytes to the start of flash, verifies them and starts them.
func flashNoise(ctx context.Context, t *testing.T, port string, board *boards.Board, progress func(flash.Event)) error {
	connection, err := connect.Open(ctx, port, board, connect.Options{})
	if err != nil {
		return err
	}
	session, err := flash.Open(ctx, connection, flash.Options{StateFolder: t.TempDir(), Progress: progress})
	if err != nil {
		return err
	}
	defer session.Close()
	memory := session.Chip().Memories[0]
	start := memory.Start
	for _, reserved := range memory.Reserved {
		if reserved.Contains(start) {
			start = reserved.End
		}
	}
	image := conformance.Image(start, conformance.Noise(1, 3000))
	plan, err := session.Plan(ctx, flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: image}}})
	if err == nil {
		_, err = session.Execute(ctx, plan)
	}
	return err
}

// traceOf is the trace of flashNoise, which has to replay.
func traceOf(ctx context.Context, t *testing.T, port string, board *boards.Board, progress func(flash.Event)) (string, error) {
	t.Helper()
	var text bytes.Buffer
	ctx, _ = connect.WithTrace(ctx, &text)
	err := flashNoise(ctx, t, port, board, progress)
	if err := connect.Replay(t, text.Bytes()); err != nil {
		t.Fatalf("on %s: %v", port, err)
	}
	return text.String(), err
}

// eachProtocol runs a test for the first board of each protocol, so a new family joins by itself.
func eachProtocol(t *testing.T, test func(t *testing.T, board *boards.Board, protocol boards.Protocol)) {
	t.Parallel()
	seen := map[boards.Protocol]bool{}
	for _, board := range boards.All() {
		for _, protocol := range board.Protocols {
			if !seen[protocol] {
				seen[protocol] = true
				t.Run(string(protocol), func(t *testing.T) { test(t, board, protocol) })
			}
		}
	}
}

func TestTheTraceOfEveryBoardReplays(t *testing.T) {
	t.Parallel()
	for _, board := range boards.All() {
		for _, protocol := range board.Protocols {
			t.Run(board.Name+"/"+string(protocol), func(t *testing.T) {
				port := "sim:" + filepath.Join(t.TempDir(), "chip.sim") + ",protocol=" + string(protocol)
				for range 2 { // blank, and then running its program
					if _, err := traceOf(t.Context(), t, port, board, nil); err != nil {
						t.Fatal(err)
					}
				}
			})
		}
	}
}

func TestAReplayNamesTheFirstDifference(t *testing.T) {
	eachProtocol(t, func(t *testing.T, board *boards.Board, protocol boards.Protocol) {
		text, _ := traceOf(t.Context(), t, "sim,protocol="+string(protocol), board, nil)
		lines := strings.SplitAfter(text, "\n")
		var changed int
		for i, line := range lines {
			if regexp.MustCompile(`^ *[\d.]+ 1 > .*write [0-9A-F]{66}`).MatchString(line) {
				changed = i
			}
		}
		lines[changed] = strings.TrimSpace(lines[changed]) + "00\n"
		err := connect.Replay(t, []byte(strings.Join(lines, "")))
		if want := fmt.Sprintf("the first difference is on line %d,", changed+1); changed == 0 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if err := connect.Replay(t, []byte(strings.Join(lines[:changed], ""))); !errors.Is(err, transcript.ErrCutShort) {
			t.Errorf("half a trace gave %v", err)
		}
	})
}

func TestAnInterruptedFlashReplays(t *testing.T) {
	eachProtocol(t, func(t *testing.T, board *boards.Board, protocol boards.Protocol) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		text, err := traceOf(ctx, t, "sim,protocol="+string(protocol), board, func(event flash.Event) {
			if event.Phase == flash.Writing && event.Done > 0 {
				cancel()
			}
		})
		if !errors.Is(err, context.Canceled) || !strings.Contains(text, " 1 ^\n") {
			t.Errorf("the flash ended with %v, and the trace with\n%s", err, text[len(text)-500:])
		}
	})
}

// Each fault makes a driver retry, time out or give up, which it has to do again from the text alone.
func TestEveryFaultReplays(t *testing.T) {
	eachProtocol(t, func(t *testing.T, board *boards.Board, protocol boards.Protocol) {
		failures := 0
		for _, fault := range sim.Faults(protocol) {
			if fault.Name == "pause" {
				continue // it waits for Ctrl-C
			}
			if _, err := traceOf(t.Context(), t, fmt.Sprintf("sim,protocol=%s,%s", protocol, fault.Name), board, nil); err != nil {
				failures++
			}
		}
		if failures == 0 {
			t.Error("no fault made the flash fail")
		}
	})
}

func TestLockingAndUnlockingReplay(t *testing.T) {
	var text bytes.Buffer
	ctx, _ := connect.WithTrace(t.Context(), &text)
	connection, err := connect.Open(ctx, "sim", boardNamed(t, "bluepill"), connect.Options{})
	if err != nil {
		t.Fatal(err)
	}
	identify := func() error { _, err := connection.Identify(ctx); return err }
	err = errors.Join(identify(), connection.CheckLock(ctx), connection.Lock(ctx), identify(), connection.Unlock(ctx), connection.Close())
	if err = errors.Join(err, connect.Replay(t, text.Bytes())); err != nil || !strings.Contains(text.String(), "protected=true") {
		t.Errorf("locking and its replay gave %v", err)
	}
}

func TestADamagedTraceIsRefused(t *testing.T) {
	text, _ := traceOf(t.Context(), t, "sim", boardNamed(t, "bluepill"), nil)
	for _, damage := range []struct{ old, new, says string }{
		{"trace 1", "trace 2", "the trace begins with"},
		{"1 > discard", "1 discard", "is no line of a trace"},
		{"< 79", "< 7", "is no reply"},
		{"< 04 10", "< 04 11", "the first difference"},
		{"[ identify", "[ dance", "is no task"},
		{"[ identify", "[ hash flash 0x0+4", "the driver cannot hash"},
		{`"board":`, `"bored":`, "should describe the new connection"},
	} {
		if err := connect.Replay(t, []byte(strings.Replace(text, damage.old, damage.new, 1))); err == nil || !strings.Contains(err.Error(), damage.says) {
			t.Errorf("with %q for %q: got %v, want %q", damage.new, damage.old, err, damage.says)
		}
	}
}

func TestATraceShowsTheWireAndTheLines(t *testing.T) {
	text, _ := traceOf(t.Context(), t, "sim", boardNamed(t, "bluepill"), nil)
	for _, want := range []string{
		`HOLDS THE FIRMWARE`, `> open "the simulated port" 115200 8E1`, `\d\.\d{6} 1 > set dtr=1\n`,
		`> write 7F\n(.* = .*\n)*.* > read \d+ within .*\n.* < 79\b`, `\[ erase flash 0:0x8000000\+1024 1:`,
		fmt.Sprintf(`> write FF%X`, conformance.Noise(1, 256)),
	} {
		if !regexp.MustCompile(want).MatchString(text) {
			t.Errorf("the trace lacks %.80s", want)
		}
	}
}

func TestConnectionsShareATrace(t *testing.T) {
	var text bytes.Buffer
	ctx, _ := connect.WithTrace(t.Context(), &text)
	var flashes sync.WaitGroup
	for _, name := range []string{"bluepill", "uno", "dfu"} {
		board := boardNamed(t, name)
		flashes.Go(func() {
			if err := flashNoise(ctx, t, "sim", board, nil); err != nil {
				t.Error(err)
			}
		})
	}
	flashes.Wait()
	if err := connect.Replay(t, text.Bytes()); err != nil || !strings.Contains(text.String(), " 3 [ start") {
		t.Errorf("three connections replay with %v", err)
	}
}

// fillingDisk fails one write, and would take those after it.
type fillingDisk struct{ writes, failing int }

func (d *fillingDisk) Write(data []byte) (int, error) {
	if d.writes++; d.writes == d.failing {
		return 0, syscall.ENOSPC
	}
	return len(data), nil
}

func TestAFullDiskEndsTheTraceAndNotTheFlash(t *testing.T) {
	disk := &fillingDisk{failing: 100}
	ctx, trace := connect.WithTrace(t.Context(), disk)
	if err := flashNoise(ctx, t, "sim", boardNamed(t, "bluepill"), nil); err != nil || !errors.Is(trace.Err(), syscall.ENOSPC) || disk.writes != disk.failing {
		t.Errorf("the flash ended with %v, and the trace with %v after %d writes", err, trace.Err(), disk.writes)
	}
}

// A Connection passes each optional ability on to its driver. One that tracing hid would change the flash.
func TestTracingHidesNoAbility(t *testing.T) {
	ctx, _ := connect.WithTrace(t.Context(), io.Discard)
	connection, err := connect.Open(ctx, "sim", boardNamed(t, "bluepill"), connect.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer connection.Close()
	for method := range reflect.TypeOf(connection).Methods() {
		if _, found := reflect.TypeOf(connection.Device).MethodByName(method.Name); !found {
			t.Errorf("package transcript does not pass on %s", method.Name)
		}
	}
}
