package station

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station/step"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Steps are what a line does around flashing. Each is optional.
type Steps struct {
	Provision, Test, After Command
	// Lock says that the fixtures lock their units.
	Lock bool
}

// Command is a program of the user's. Slots run it concurrently.
type Command interface {
	Run(ctx context.Context, variables step.Variables, input []byte) (step.Output, error)
}

// The phases that a station adds to those of flashing.
const (
	PhaseProvision = "provision"
	PhaseTest      = "test"
)

const (
	codeProvisionFailed = "provision-failed"
	codeTestFailed      = "test-failed"
	codeTestTimeout     = "test-timeout"
	// codeLocking stays in the record of an attempt whose station died while locking.
	codeLocking = "locking"
)

// areCoveredBy reports whether a recorded pass has been through all that these steps ask.
// A unit that is to be locked cannot be one that has, as long as it can be read.
func (s Steps) areCoveredBy(passed ledger.Attempt) bool {
	_, wasTested := passed.PhasesMS[PhaseTest]
	return !s.Lock && (wasTested || s.Test == nil)
}

// variables describe the unit to a command. They hold no secret.
func (a *attempt) variables() step.Variables {
	variables := step.Variables{
		"FWPKG_STATION": a.record.Station, "FWPKG_SLOT": a.Name, "FWPKG_ORDER": a.record.Order, "FWPKG_ATTEMPT": a.record.ID,
		"FWPKG_CHIP_ID": a.record.ChipID(), "FWPKG_PORT": a.ports[deploy.MainTarget],
	}
	for _, port := range a.ports {
		if len(a.ports) == 1 {
			variables["FWPKG_PORT"] = port
		}
	}
	variables.SetEach("FWPKG_PORT_", a.ports)
	variables.SetUnit(shownValues(a.record))
	return variables
}

// run shows a command's phase on the tile, and times it.
func (a *attempt) run(ctx context.Context, phase string, command Command) (step.Output, error) {
	a.show(func(tile *SlotView) { tile.Phase = phase })
	started := time.Now()
	defer func() { a.record.PhasesMS[phase] = time.Since(started).Milliseconds() }()
	return command.Run(ctx, a.variables(), nil)
}

// provision completes the unit's values, unless it has come back with them.
func (a *attempt) provision(ctx context.Context) error {
	if len(a.station.Supply.Awaited(a.values)) == 0 {
		return nil
	}
	output, err := a.run(ctx, PhaseProvision, a.station.Steps.Provision)
	switch {
	case err != nil && ctx.Err() != nil:
		return err
	case err != nil:
		// A secret that was not accepted cannot be found in what the command says.
		if !a.station.Supply.ProvisionsSecret() {
			err = a.withLastWords(err, output.Stderr)
		}
		return problem.Refused(codeProvisionFailed, "%w", err).WithHint("run the command by hand; nothing on the chip was changed")
	}
	provided, err := output.Values()
	if err != nil {
		return problem.Refused(codeProvisionFailed, "--provision cannot be understood: %w", err).
			WithHint(`print {"NAME": "VALUE"} alone, with each line break as \n, and all else to standard error`)
	}
	return a.station.Supply.Provide(ctx, a.station.run, &a.record, &a.values, provided)
}

// withLastWords adds the last line of the first stream that has any.
func (a *attempt) withLastWords(err error, streams ...[]byte) error {
	for _, said := range streams {
		// Cutting comes second, as half a secret would not be recognised.
		if line := step.LastLine(a.station.Supply.ConcealText(string(said), a.values)); line != "" {
			return fmt.Errorf("%w: %s", err, line)
		}
	}
	return err
}

// test runs while the unit's program does, and its port is free.
func (a *attempt) test(ctx context.Context) error {
	output, err := a.run(ctx, PhaseTest, a.station.Steps.Test)
	measured, notKept := output.Measurements()
	if a.record.Measurements = a.concealJSON(measured); notKept != nil {
		a.warnings = append(a.warnings, "--test has no measurements: "+notKept.Error())
	}
	streams := [][]byte{output.Stderr}
	if len(measured) == 0 {
		streams = append(streams, output.Stdout)
	}
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case errors.Is(err, step.ErrTimeout):
		return problem.Refused(codeTestTimeout, "%w", a.withLastWords(err, streams...)).WithHint("if good boards need longer, raise --command-timeout")
	default:
		return problem.Refused(codeTestFailed, "%w", a.withLastWords(err, streams...)).WithHint("seat the board again, or set it aside")
	}
}

var jsonScalar = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[-0-9][-+.0-9eE]*`)

// concealJSON is for a test that has read a secret from the unit.
func (a *attempt) concealJSON(document json.RawMessage) json.RawMessage {
	return jsonScalar.ReplaceAllFunc(document, func(scalar []byte) []byte {
		text := string(scalar)
		_ = json.Unmarshal(scalar, &text) // a number stays as it is written
		if concealed := a.station.Supply.ConcealText(text, a.values); concealed != text {
			scalar, _ = json.Marshal(concealed)
		}
		return scalar
	})
}

// beforeLock records what has been seen of the unit, since a locked chip can no
// longer be tied to its record.
func (a *attempt) beforeLock(ctx context.Context) error {
	record := a.record
	record.Code, record.Message = codeLocking, "every step but the lock was done, and the chip may or may not be locked"
	return a.station.run.Save(ctx, record)
}

// lockedAlready words the refusal of a chip that may well be one of this line's good units.
func (a *attempt) lockedAlready(ctx context.Context) error {
	message := "the chip is locked already, so it can be neither recognised nor checked"
	switch last, _ := a.newest(ctx, ledger.Filter{Station: a.station.Name, Slot: a.Name}); {
	case last.Locked && last.Outcome == ledger.Pass:
		message += "; the last unit in this slot, " + UnitName(last) + ", passed and was locked"
	case last.Code == codeLocking:
		message += "; the station ended while it was locking " + UnitName(last) + " in this slot"
	}
	return problem.Refused("read-protected", "%s", message).
		WithHint("look its label up with 'fwpkg units'; to make it again, first erase it with 'fwpkg flash --unlock'")
}

func (a *attempt) hooks() Hooks {
	hooks := Hooks{
		Reaching: func(ports job.PerTarget) { a.ports = ports },
		Values:   a.giveValues, Progress: a.showProgress, BeforeLock: a.beforeLock,
	}
	if a.station.Steps.Test != nil {
		hooks.Test = a.test
	}
	return hooks
}
