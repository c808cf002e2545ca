package station

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// watch gives the station a repository, and returns how to change what that says. No status is an outage.
func (b *bench) watch(required deploy.Status) (say func(deploy.Status)) {
	var now atomic.Pointer[deploy.Status]
	now.Store(new(deploy.Stable))
	b.setup.Approval = Approval{Required: required, Every: DefaultRecheck, Ask: func(context.Context) operand.Standing {
		if status := *now.Load(); status != "" {
			return operand.Standing{Answers: []operand.Answer{{Status: status}}}
		}
		return operand.Standing{Doubts: []error{problem.Failed("unreachable", "the server is away")}}
	}}
	return func(status deploy.Status) { now.Store(&status) }
}

func TestWithdrawalStopsAfterTheUnitsInWork(t *testing.T) {
	for status, code := range map[deploy.Status]string{deploy.Deprecated: "deprecated", deploy.Testing: "not-approved"} {
		t.Run(code, func(t *testing.T) {
			onBench(t, func(b *bench) {
				say := b.watch(deploy.Stable)
				b.start()
				time.Sleep(DefaultRecheck - time.Second)
				b.a.put(&board{})
				say(status)
				time.Sleep(2 * time.Second)
				b.b.put(&board{})
				b.after(time.Minute, "passed S1, waiting")
				if err := b.stop(); !problem.Is(err, code) {
					b.Errorf("got %v", err)
				}
			})
		})
	}
}

func TestOutageIsShownAndStopsOnlyAStationThatRequires(t *testing.T) {
	for _, required := range []deploy.Status{"", deploy.Stable} {
		t.Run(string(required), func(t *testing.T) {
			onBench(t, func(b *bench) {
				say := b.watch(required)
				b.start()
				say("")
				b.after(approvalGrace-time.Minute, "waiting, waiting")
				if view := b.View(); view.Stopped != nil || !strings.Contains(strings.Join(view.Alerts, ""), "the server is away") {
					b.Fatalf("within the grace: %+v", view)
				}
				say(deploy.Stable)
				b.after(time.Hour, "waiting, waiting")
				if view := b.View(); view.Stopped != nil || len(view.Alerts) > 0 {
					b.Fatalf("after the outage: %+v", view)
				}
				say("")
				b.after(approvalGrace+time.Minute, "waiting, waiting")
				if err := b.stop(); problem.Is(err, "unreachable") != (required != "") {
					b.Errorf("got %v", err)
				}
			})
		})
	}
}
