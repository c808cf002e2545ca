package station

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station/step"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const commandTime = 20 * time.Second

// script is a Command that takes commandTime, and fails for one serial number.
type script struct {
	failsFor string
	mu       sync.Mutex
	inputs   []string
}

func (s *script) Run(ctx context.Context, variables step.Variables, input []byte) (step.Output, error) {
	if !sleep(ctx, commandTime) {
		return step.Output{}, ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inputs = append(s.inputs, string(input))
	output := step.Output{Stdout: []byte(`{"volts": 3.3}`)}
	if variables["FWPKG_UNIT_SERIAL"] == s.failsFor {
		return output, errors.New("exit status 1")
	}
	return output, nil
}

func (b *bench) lock() {
	b.setup.Steps.Lock, b.a.locks, b.b.locks = true, true, true
}

func TestVerdictWaitsForTheTestAndOtherSlotsDoNot(t *testing.T) {
	onBench(t, func(b *bench) {
		b.setup.Steps.Test = &script{failsFor: "S2"}
		b.lock()
		good, bad := &board{id: "AA"}, &board{id: "BB"}
		b.a.put(good)
		b.start()
		b.after(flashTime+time.Second, "working S1, waiting")
		if phase := b.View().Slots[0].Phase; phase != PhaseTest {
			b.Errorf("the phase is %q", phase)
		}
		b.b.put(bad)
		b.after(commandTime, "passed S1, working S2")
		b.after(time.Hour, "passed S1, failed S2 test-failed")
		for i, verdict := range b.View().Recent {
			if verdict.Locked != (i == 1) || string(verdict.Measurements) != `{"volts":3.3}` {
				b.Errorf("got %+v", verdict)
			}
		}
		if good.refusal == nil || bad.refusal != nil {
			b.Error("the wrong board is locked")
		}
		b.recorded("A:S1:pass B:S2:fail")
	})
}

func TestEarlierPassDoesNotStandInForANewStep(t *testing.T) {
	onBench(t, func(b *bench) {
		b.a.put(&board{id: "AA"})
		for _, change := range []func(){func() {}, func() { b.setup.Steps.Test = &script{} }, func() {}, b.lock} {
			change()
			b.start()
			b.after(time.Minute, "passed S1, waiting")
			check(b.T, b.stop())
		}
		b.recorded("A:S1:pass A:S1:pass A:S1:pass") // nothing was new to the third station
	})
}

func TestLockedUnitThatReturnsIsRefusedAndKeepsItsRecord(t *testing.T) {
	onBench(t, func(b *bench) {
		b.lock()
		b.setup.Order = Order{Name: "PO-1"}
		unit := &board{id: "AA"}
		b.b.put(unit)
		b.start()
		b.after(time.Hour, "waiting, passed S1")
		b.b.put(nil)
		time.Sleep(time.Minute)
		b.b.put(unit)
		b.after(time.Hour, "waiting, failed read-protected")
		if view := b.View(); !strings.Contains(view.Slots[1].Trouble.Message, "S1, passed and was locked") || view.Order.Good != 1 {
			b.Errorf("got %+v and %+v", view.Slots[1].Trouble, view.Order)
		}
		b.recorded("B:S1:pass B::fail")
	})
}

func TestStopBetweenTestAndLockLeavesAUnitThatCanBeFinished(t *testing.T) {
	onBench(t, func(b *bench) {
		b.lock()
		b.setup.Steps.Test = &script{}
		unit := &board{id: "AA"}
		b.a.put(unit)
		b.start()
		b.after(flashTime+commandTime-time.Second, "working S1, waiting")
		if err := b.stop(); problem.From(err).Status() != problem.StatusInterrupted || unit.refusal != nil {
			b.Fatalf("got %v, and the chip says %v", err, unit.refusal)
		}
		b.start()
		b.after(time.Minute, "passed S1, waiting")
		b.recorded("A:S1:interrupted A:S1:pass")
	})
}

func TestAfterDelaysNothingAndChangesNoVerdict(t *testing.T) {
	onBench(t, func(b *bench) {
		after := &script{failsFor: "S1"}
		b.setup.Steps.After = after
		b.start()
		b.b.put(&board{})
		b.after(askInterval+flashTime, "waiting, passed S1")
		b.b.put(&board{failure: problem.Refused("verify", "bad bit")})
		b.after(askInterval+flashTime, "waiting, failed S2 verify")
		b.after(time.Minute, "waiting, failed S2 verify")
		if alerts := strings.Join(b.View().Alerts, "\n"); alerts != "--after failed for S1 in slot B (exit status 1)" {
			b.Errorf("the alerts are %q", alerts)
		}
		var told []string
		for _, input := range after.inputs {
			var attempt ledger.Attempt
			check(b.T, json.Unmarshal([]byte(input), &attempt))
			told = append(told, attempt.Values["serial"]+":"+string(attempt.Outcome))
		}
		if strings.Join(told, " ") != "S1:pass S2:fail" {
			b.Errorf("it was told %q", told)
		}
		b.recorded("B:S1:pass B:S2:fail")
	})
}

func TestOrderIsNeverOvershot(t *testing.T) {
	for name, test := range map[string]struct {
		failure        error
		tiles, records string
	}{
		"the last unit passes": {nil, "passed S1, waiting", "A:S1:pass"},
		"the last unit fails":  {problem.Refused("verify", "bad bit"), "failed S1 verify, passed S2", "A:S1:fail B:S2:pass"},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) {
				b.setup.Order = Order{Name: "PO-1", Quantity: 1}
				b.a.put(&board{failure: test.failure})
				b.start()
				time.Sleep(time.Second)
				b.b.put(&board{})
				b.after(3*time.Second, "working S1, working")
				b.after(time.Minute, test.tiles)
				if view := b.View(); view.Order.Good != 1 || view.Stopped.Code != codeOrderComplete {
					b.Errorf("got %+v, %+v", view.Order, view.Stopped)
				}
				check(b.T, b.stop())
				b.recorded(test.records)
			})
		})
	}
}
