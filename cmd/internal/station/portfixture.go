package station

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// portFixture is a Fixture on real or simulated ports.
type portFixture struct {
	job *job.Job
	run job.Run
	// ports and sockets have one for each of the job's targets.
	ports   []string
	sockets []connect.Socket
}

func (f *portFixture) Ports() string {
	places := make([]string, len(f.ports))
	for i, socket := range f.sockets {
		places[i] = socket.Name
	}
	return strings.Join(places, " + ")
}

func (f *portFixture) IsSimulated() bool { return slices.ContainsFunc(f.ports, connect.IsSimulated) }

func (f *portFixture) IsEndless() bool {
	return !slices.ContainsFunc(f.ports, func(port string) bool { return !connect.IsFreshSimulator(port) })
}

func (f *portFixture) ComesWithUnit() bool {
	return f.IsEndless() || slices.ContainsFunc(f.sockets, func(socket connect.Socket) bool { return socket.ComesWithUnit })
}

func (f *portFixture) CanReenter() bool {
	for i, target := range f.job.Targets {
		if !connect.CanReenter(f.ports[i], target.Board, f.run.Serial) {
			return false
		}
	}
	return true
}

// portsOfUnit names each chip's port. For a test, a simulator that makes a new
// chip each time it is opened gets a file in folder, so that it can be opened again.
func (f *portFixture) portsOfUnit(folder string) job.PerTarget {
	ports := job.PerTarget{}
	for i, target := range f.job.Targets {
		ports[target.Name] = f.ports[i]
		if folder != "" && connect.IsFreshSimulator(f.ports[i]) {
			_, settings, _ := strings.Cut(f.ports[i], ",")
			ports[target.Name] = strings.TrimSuffix(fmt.Sprintf("sim:%s,%s", filepath.Join(folder, fmt.Sprint(i, ".chip")), settings), ",")
		}
	}
	return ports
}

func (f *portFixture) hidesWhenStarted() bool {
	return slices.ContainsFunc(f.sockets, func(socket connect.Socket) bool { return socket.HidesWhenStarted })
}

// IsPresent says yes when it cannot look, so that the attempt shows the reason.
func (f *portFixture) IsPresent(ctx context.Context) bool {
	return !slices.ContainsFunc(f.ports, func(port string) bool {
		present, err := connect.Present(ctx, port)
		return !present && err == nil
	})
}

func (f *portFixture) Flash(ctx context.Context, keepInSight bool, hooks Hooks) (Report, error) {
	run, folder := f.run, ""
	if hooks.Test != nil && slices.ContainsFunc(f.ports, connect.IsFreshSimulator) {
		var err error
		if folder, err = os.MkdirTemp("", "fwpkg-unit-"); err != nil {
			return Report{}, err
		}
		defer os.RemoveAll(folder)
	}
	run.Ports, run.Test, run.BeforeLock = f.portsOfUnit(folder), hooks.Test, hooks.BeforeLock
	hooks.Reaching(run.Ports)
	run.Request.NoStart = keepInSight && f.hidesWhenStarted()
	run.RestartUntouched = !run.Request.NoStart
	run.Wait = f.IsPresent(ctx) // a port that has just appeared may not have its permissions yet
	run.Values = func(ctx context.Context, unit *job.Unit) (map[string]string, error) {
		return hooks.Values(ctx, Unit{
			Chips: chipsOf(unit.Identities()),
			Holds: func(values map[string]string) (bool, error) { return unit.Holds(ctx, values) },
			HoldsFirmware: func(values map[string]string, scope job.Scope) (bool, error) {
				return unit.HoldsFirmware(ctx, values, scope)
			},
		})
	}
	run.Progress = func(target string, event flash.Event) {
		done := float64(slices.IndexFunc(f.job.Targets, func(t *job.Target) bool { return t.Name == target }))
		if event.Phase == flash.Connecting || event.Phase == flash.Reading || event.Phase == flash.Saving {
			done, event.Fraction = 0, 0 // these come before the work, and count only themselves
		}
		hooks.Progress(string(event.Phase), (done+event.Fraction)/float64(len(f.job.Targets)))
	}
	outcomes, err := f.job.Flash(ctx, run)
	return reportOf(outcomes), adviseForStation(err)
}

func reportOf(outcomes job.Report) Report {
	report := Report{Verified: outcomes.Verified(), Locked: outcomes.Locked(), Times: map[string]time.Duration{}}
	var identities []job.Identity
	for _, outcome := range outcomes {
		identities = append(identities, outcome.Identity)
		if outcome.Plan != nil {
			report.Warnings = slices.Concat(report.Warnings, outcome.Plan.Warnings, outcome.Result.Warnings)
		}
		for phase, spent := range outcome.Result.Times {
			report.Times[string(phase)] += spent
		}
	}
	report.Chips = chipsOf(identities)
	return report
}

// chipsOf puts the main chip first and the others by name, so that a unit is
// known by the same chip whatever the order in a later package.
func chipsOf(identities []job.Identity) []ledger.Chip {
	chips := make([]ledger.Chip, len(identities))
	for i, identity := range identities {
		chips[i] = ledger.Chip{Target: identity.Target, Name: identity.Chip.Name, ID: identity.Chip.UniqueID}
	}
	rank := func(chip ledger.Chip) string {
		if chip.Target == deploy.MainTarget {
			return ""
		}
		return chip.Target
	}
	slices.SortFunc(chips, func(a, b ledger.Chip) int { return strings.Compare(rank(a), rank(b)) })
	return chips
}
