package station

import (
	"context"
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/base/problem"
	"github.com/fwpkg/fwpkg/internal/job"
	"github.com/fwpkg/fwpkg/internal/ledger"
)

// portFixture is a Fixture on real or simulated ports.
type portFixture struct {
	job *job.Job
	run job.Run
	// ports has one for each of the job's targets.
	ports []string
}

// NewSlots reads settings of the form NAME=PORT and NAME=TARGET=PORT, and
// checks the ports without opening any. run is how each unit is flashed.
func NewSlots(settings []string, work *job.Job, run job.Run) ([]Slot, error) {
	var names []string
	portsOf := map[string][]string{}
	form := regexp.MustCompile(`^([\pL\pN][\pL\pN_.-]{0,15})=(.+)$`)
	for _, setting := range settings {
		match := form.FindStringSubmatch(setting)
		if match == nil {
			return nil, problem.BadInput("usage", "--slot %s is not NAME=PORT", setting).WithHint("name each slot with up to 16 letters or digits, as in --slot A=usb:1-2")
		}
		key := strings.ToLower(match[1]) // the operator may type a name in either case
		if portsOf[key] == nil {
			names = append(names, match[1])
		}
		portsOf[key] = append(portsOf[key], match[2])
	}
	var slots []Slot
	var problems []error
	owners := map[string]string{}
	for _, name := range names {
		fixture, err := newPortFixture(portsOf[strings.ToLower(name)], work, run)
		if err == nil {
			err = fixture.claimPorts(name, owners, len(settings) > 1)
		}
		slots, problems = append(slots, Slot{name, fixture}), append(problems, problem.Within("slot "+name, err))
	}
	return slots, errors.Join(problems...)
}

func newPortFixture(settings []string, work *job.Job, run job.Run) (fixture *portFixture, err error) {
	if run.Ports, err = job.ParsePerTarget("--slot", settings); err != nil {
		return nil, err
	}
	if err := work.CheckPorts(run.Access); err != nil {
		return nil, err
	}
	fixture = &portFixture{job: work, run: run}
	for _, target := range work.Targets {
		if run.Ports.For(target.Name) == "" {
			return nil, problem.BadInput("usage", "the target %q has no port", target.Name).WithHint("add --slot NAME=%s=PORT", target.Name)
		}
		fixture.ports = append(fixture.ports, run.Ports.For(target.Name))
	}
	return fixture, nil
}

// claimPorts makes sure that no unit can be reached from two slots.
func (f *portFixture) claimPorts(slot string, owners map[string]string, hasCompany bool) error {
	for _, port := range f.ports {
		place, _, _ := strings.Cut(port, ",")
		if isUSB(port) && !strings.Contains(place, "-") && hasCompany {
			return problem.BadInput("usage", "%s could be a device in any socket, as DFU devices look alike", port).
				WithHint("name the socket by its physical path, such as usb:1-2.3; 'fwpkg devices' lists them")
		}
		if resolved, err := filepath.EvalSymlinks(place); err == nil {
			place = resolved
		}
		if other, isTaken := owners[strings.ToLower(place)]; isTaken && !isFreshSimulator(port) {
			return problem.BadInput("usage", "%s belongs to slot %s already", port, other).WithHint("give each slot a port of its own")
		}
		owners[strings.ToLower(place)] = slot
	}
	return nil
}

func schemeOf(port string) (scheme, rest string) {
	place, _, _ := strings.Cut(port, ",")
	scheme, rest, _ = strings.Cut(place, ":")
	return strings.ToLower(scheme), rest
}

func isUSB(port string) bool {
	scheme, _ := schemeOf(port)
	return scheme == "usb"
}

func isFreshSimulator(port string) bool {
	scheme, stateFile := schemeOf(port)
	return scheme == "sim" && stateFile == ""
}

// isSilence tells an empty fixture from a port that cannot be used.
func isSilence(err error) bool {
	return problem.Is(err, "no-answer") || problem.Is(err, "no-port") || problem.Is(err, "disconnected")
}

func (f *portFixture) Ports() string {
	places := make([]string, len(f.ports))
	for i, port := range f.ports {
		places[i], _, _ = strings.Cut(port, ",")
	}
	return strings.Join(places, " + ")
}

func (f *portFixture) IsSimulated() bool { return slices.ContainsFunc(f.ports, connect.IsSimulated) }

func (f *portFixture) IsEndless() bool {
	return !slices.ContainsFunc(f.ports, func(port string) bool { return !isFreshSimulator(port) })
}

// ComesWithUnit counts an Arduino's serial port too, which is on the board.
func (f *portFixture) ComesWithUnit() bool {
	for i, port := range f.ports {
		if isUSB(port) || !connect.IsSimulated(port) && !f.job.Targets[i].Board.Speaks(boards.STM32USART) {
			return true
		}
	}
	return f.IsEndless()
}

// IsPresent says yes when it cannot look, so that the attempt shows the reason.
func (f *portFixture) IsPresent(ctx context.Context) bool {
	return !slices.ContainsFunc(f.ports, func(port string) bool {
		present, err := connect.Present(ctx, port)
		return !present && err == nil
	})
}

func (f *portFixture) Flash(ctx context.Context, hooks Hooks) (Report, error) {
	run := f.run
	run.RestartUntouched = true
	run.Wait = f.IsPresent(ctx) // a port that has just appeared may not have its permissions yet
	run.Values = func(ctx context.Context, unit *job.Unit) (map[string]string, error) {
		return hooks.Values(ctx, Unit{Chips: chipsOf(unit.Identities()), Holds: func(values map[string]string) (bool, bool) {
			same, err := unit.Holds(ctx, values)
			return same, err == nil
		}})
	}
	run.Progress = func(target string, event flash.Event) {
		done := float64(slices.IndexFunc(f.job.Targets, func(t *job.Target) bool { return t.Name == target }))
		if event.Phase == flash.Connecting || event.Phase == flash.Reading || event.Phase == flash.Saving {
			done, event.Fraction = 0, 0 // these come before the work, and count only themselves
		}
		hooks.Progress(string(event.Phase), (done+event.Fraction)/float64(len(f.job.Targets)))
	}
	outcomes, err := f.job.Flash(ctx, run)
	if problem.Is(err, "backup-in-doubt") {
		// A station must not answer that for every board to come.
		err = problem.From(err).WithHint("settle it with 'fwpkg flash' on this port: %s", problem.From(err).Hint())
	}
	report := Report{Verified: outcomes.Verified(), Times: map[string]time.Duration{}}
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
	return report, err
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
