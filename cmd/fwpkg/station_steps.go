package main

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/bootkey"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/page"
	"github.com/fwpkg/fwpkg/cmd/internal/station/step"
)

func stepFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "provision", Usage: "take the values that have no other source from the JSON that this `COMMAND` prints"},
		&cli.StringFlag{Name: "test", Usage: "pass a unit only if this `COMMAND` succeeds once its program runs"},
		lockFlag(),
		&cli.StringFlag{Name: "after", Usage: "give each finished attempt to this `COMMAND`, as JSON"},
		&cli.StringFlag{Name: "order", Usage: "count good units towards the order of this `NAME`"},
		&cli.StringFlag{Name: "quantity", Usage: "stop when the order has this `NUMBER` of good units"},
		&cli.DurationFlag{Name: "command-timeout", Value: step.DefaultTimeout, Usage: "end --provision, --test or --after after this `TIME`"},
		&cli.BoolFlag{Name: "test-returns", Usage: "count on the unit being in its bootloader again after --test"},
	}
}

// stationSteps checks the commands. One from the settings file runs in that file's folder.
func stationSteps(ctx context.Context, call *cli.Call, typed []string) (station.Steps, error) {
	var problems []error
	read := func(flag string) station.Command {
		if !call.IsSet(flag) {
			return nil
		}
		command := step.Command{
			Flag: "--" + flag, Line: call.String(flag), Timeout: call.Duration("command-timeout"),
			Withheld: []string{page.TokenVariable, bootkey.KeyVariable, bootkey.PasswordVariable},
		}
		if !slices.Contains(typed, flag) {
			command.Folder = filepath.Dir(call.String("config"))
		}
		problems = append(problems, command.Check(ctx))
		return command
	}
	steps := station.Steps{Provision: read("provision"), Test: read("test"), After: read("after"), Lock: call.Bool("lock")}
	if call.Bool("test-returns") && steps.Test == nil {
		problems = append(problems, cli.UsageError("--test-returns speaks of a test, and there is none").WithHint("add --test COMMAND"))
	}
	if steps.Lock && call.Bool("no-unit-fields") {
		problems = append(problems, cli.UsageError("a locked chip could never be given the values that --no-unit-fields leaves out").
			WithHint("give --lock to the station that has --only-unit-fields"))
	}
	return steps, errors.Join(problems...)
}

func stationOrder(call *cli.Call) (station.Order, error) {
	quantity, notNumber := strconv.ParseInt(call.String("quantity"), 10, 64)
	order := station.Order{Name: strings.TrimSpace(call.String("order")), Quantity: quantity}
	switch {
	case order.Name == "" && (call.IsSet("order") || call.IsSet("quantity")):
		return order, cli.UsageError("the order has no name, by which stations and restarts could share its count").WithHint("add --order NAME")
	case call.IsSet("quantity") && (notNumber != nil || quantity < 1):
		return order, cli.UsageError("--quantity %s is no number of units", call.String("quantity")).WithHint("write it as in 5000, or leave it out to count without an end")
	}
	return order, nil
}

// fitToTest deals with units that are out of reach once the test has started their programs.
func fitToTest(call *cli.Call, setup *station.Setup) error {
	lost := slices.IndexFunc(setup.Slots, func(slot station.Slot) bool { return !slot.CanReenter() })
	if setup.Steps.Test == nil || lost < 0 || call.Bool("test-returns") {
		return nil
	}
	cause := "nothing brings the unit in slot " + setup.Slots[lost].Name + " back into its bootloader after --test"
	remedy := "wire the reset line and name it with --reset, or have the test do it and add --test-returns"
	switch {
	case setup.Steps.Lock:
		return cli.UsageError("%s, so it could not be locked", cause).WithHint("%s", remedy)
	case call.Bool("once"):
	case setup.Trigger == station.OnAuto:
		call.Notef("%s, so units start with the Enter key", cause)
		setup.Trigger = station.OnKey
	case setup.Trigger == station.OnAppear || setup.Trigger == station.OnAnswer:
		return cli.UsageError("%s, so with --trigger %s its verdict would vanish at once", cause, setup.Trigger).WithHint("use --trigger key, or %s", remedy)
	}
	return nil
}
