package station

import (
	"errors"
	"regexp"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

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
	if run.Lock {
		if err := work.CheckLock(run.Access); err != nil {
			return nil, err
		}
	}
	fixture = &portFixture{job: work, run: run}
	for _, target := range work.Targets {
		port := run.Ports.For(target.Name)
		if port == "" {
			return nil, problem.BadInput("usage", "the target %q has no port", target.Name).WithHint("add --slot NAME=%s=PORT", target.Name)
		}
		socket, err := connect.SocketOf(port, target.Board)
		if err != nil {
			return nil, err
		}
		fixture.ports, fixture.sockets = append(fixture.ports, port), append(fixture.sockets, socket)
	}
	return fixture, nil
}

// claimPorts makes sure that no unit can be reached from two slots.
func (f *portFixture) claimPorts(slot string, owners map[string]string, hasCompany bool) error {
	for i, socket := range f.sockets {
		port, place := f.ports[i], strings.ToLower(socket.Place)
		if socket.Ambiguity != nil && hasCompany {
			return socket.Ambiguity
		}
		if other, isTaken := owners[place]; isTaken && !connect.IsFreshSimulator(port) {
			return problem.BadInput("usage", "%s belongs to slot %s already", port, other).WithHint("give each slot a port of its own")
		}
		owners[place] = slot
	}
	return nil
}
