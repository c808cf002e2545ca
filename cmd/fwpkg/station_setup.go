package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// stationSetup checks all that can be checked before a ledger or a port is opened.
func stationSetup(ctx context.Context, call *cli.Call, argument string, typedCommands []string) (setup station.Setup, err error) {
	machine, _ := os.Hostname()
	setup = station.Setup{
		Name: cmp.Or(call.String("station"), machine), Operator: operatorName(call),
		Settle: call.Duration("settle"), Timeout: call.Duration("timeout"), IgnoreChipIDs: call.Bool("ignore-chip-ids"),
	}
	if err := checkStationFlags(call); err != nil {
		return setup, err
	}
	if setup.Trigger, err = stationTrigger(call); err != nil {
		return setup, err
	}
	if setup.Order, err = stationOrder(call); err != nil {
		return setup, err
	}
	if setup.Steps, err = stationSteps(ctx, call, typedCommands); err != nil {
		return setup, err
	}
	allowed, err := allowedAreas(call)
	if err != nil {
		return setup, err
	}
	work, err := stationJob(ctx, call, argument, &setup)
	if err != nil {
		return setup, err
	}
	run := job.Run{
		Access:         job.Access{Serial: connect.Options{Baud: call.Int("baud"), Reset: call.String("reset")}},
		Request:        flash.Request{KeepUnwritten: call.Bool("keep-unwritten"), Allow: allowed},
		OnlyUnitFields: call.Bool("only-unit-fields"), Lock: setup.Steps.Lock,
	}
	var badSlots, badValues error
	setup.Slots, badSlots = station.NewSlots(slotSettings(call), work, run)
	setup.Supply, badValues = stationSupply(ctx, call, work, setup.Slots)
	if err := errors.Join(badSlots, badValues); err != nil {
		return setup, err
	}
	if setup.Steps.Provision != nil && len(setup.Supply.Provisioned()) == 0 {
		return setup, cli.UsageError("--provision has nothing to give, since no ${unit.NAME} lacks a source").WithHint("add its fields to the package, or leave it out")
	}
	err = fitToTest(call, &setup)
	return setup, err
}

// operatorName asks the system last, as a service or a container often has no $USER.
func operatorName(call *cli.Call) string {
	if name := cmp.Or(call.String("operator"), os.Getenv("USER"), os.Getenv("USERNAME")); name != "" {
		return name
	}
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return ""
}

func checkStationFlags(call *cli.Call) error {
	for _, pair := range [][2]string{
		{"no-unit-fields", "only-unit-fields"}, {"no-unit-fields", "serial"}, {"no-unit-fields", "unit"}, {"no-unit-fields", "csv"},
		{"no-unit-fields", "provision"},
	} {
		if call.Bool(pair[0]) && call.IsSet(pair[1]) {
			return cli.UsageError("--%s and --%s contradict each other", pair[0], pair[1]).WithHint("keep the one that you mean")
		}
	}
	switch {
	case len(slotSettings(call)) == 0:
		return cli.UsageError("the station has no slots").WithHint("add --slot A=PORT for each, or try --port sim")
	case call.Duration("settle") < 0:
		return cli.UsageError("--settle cannot be negative").WithHint("give a time such as 2s")
	}
	for _, flag := range []string{"timeout", "recheck", "command-timeout"} {
		if call.Duration(flag) <= 0 {
			return cli.UsageError("--%s must be positive", flag).WithHint("give a time such as 30s or 5m")
		}
	}
	return nil
}

func stationTrigger(call *cli.Call) (station.Trigger, error) {
	trigger, err := cli.Choice(call, "trigger", station.OnAuto, station.OnAppear, station.OnAnswer, station.OnKey, station.OnScan)
	switch hasLabels := call.String("label") != ""; {
	case err != nil:
		return "", err
	case hasLabels && (trigger == "" || trigger == station.OnScan):
		return station.OnScan, nil
	case hasLabels:
		return "", cli.UsageError("with --label a scan starts each unit, not --trigger %s", trigger).WithHint("leave out --trigger")
	case trigger == station.OnScan:
		return "", cli.UsageError("--trigger scan needs to know what a label looks like").WithHint("add --label REGEXP")
	default:
		return cmp.Or(trigger, station.OnAuto), nil
	}
}

func stationJob(ctx context.Context, call *cli.Call, argument string, setup *station.Setup) (*job.Job, error) {
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	loaded, err := loader.Package(ctx, argument)
	if err != nil {
		return nil, err
	}
	if setup.Product, err = station.Admit(loaded.Product); err != nil {
		return nil, err
	}
	if err := approve(ctx, call, loader, loaded, setup); err != nil {
		return nil, err
	}
	boards, err := job.ParsePerTarget("--board", call.StringSlice("board"))
	if err != nil {
		return nil, err
	}
	work, err := job.Prepare([]*operand.Operand{loaded}, job.Options{Boards: boards})
	if err != nil {
		return nil, err
	}
	call.Warn(work.Warnings...)
	if call.Bool("only-unit-fields") && len(work.UnitNames()) == 0 {
		return nil, cli.UsageError("%s has no per-unit field to write", loaded.Name).WithHint("leave out --only-unit-fields")
	}
	return work, nil
}

// approve looks at the package's status. What is only in doubt stops no station without --require.
func approve(ctx context.Context, call *cli.Call, loader *operand.Loader, loaded *operand.Operand, setup *station.Setup) error {
	required, err := cli.Choice(call, "require", deploy.Stable, deploy.Testing)
	if err != nil {
		return err
	}
	if required != "" && len(loader.Repos) == 0 {
		return cli.UsageError("--require has no repository to ask, and a package does not carry its status").WithHint("add --repo LOCATION")
	}
	setup.Approval = station.Approval{
		Ask:      func(ctx context.Context) operand.Standing { return loader.Standing(ctx, loaded) },
		Required: required, Every: call.Duration("recheck"),
	}
	if err, setup.Doubt = setup.Approval.Check(ctx); err == nil && required != "" {
		return setup.Doubt
	}
	return err
}

// slotSettings numbers the bare ports. On a running station a simulator takes
// a real chip's time, so that there is something to watch.
func slotSettings(call *cli.Call) []string {
	settings := slices.Clone(call.StringSlice("slot"))
	for i, port := range call.StringSlice("port") {
		settings = append(settings, fmt.Sprintf("%d=%s", i+1, port))
	}
	for i, setting := range settings {
		if strings.HasSuffix(setting, "=sim") && !call.Bool("once") && call.Duration("settle") > 0 {
			settings[i] += ",paced"
		}
	}
	return settings
}
