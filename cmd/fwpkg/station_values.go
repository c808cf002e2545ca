package main

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
)

func stationSupply(ctx context.Context, call *cli.Call, work *job.Job, slots []station.Slot) (*supply.Supply, error) {
	texts, err := call.Pairs("unit")
	if err != nil {
		return nil, err
	}
	if call.IsSet("serial") {
		if texts[supply.SerialName] != "" {
			return nil, cli.UsageError("both --serial and --unit give the serial number").WithHint("keep one of them")
		}
		texts[supply.SerialName] = call.String("serial")
	}
	starts, badStart := counterBounds(call, "start", texts)
	ends, badEnd := counterBounds(call, "end", texts)
	steps, badStep := counterBounds(call, "step", texts)
	if err := errors.Join(badStart, badEnd, badStep); err != nil {
		return nil, err
	}
	settings := supply.Settings{
		Patterns: map[string]supply.Pattern{}, Label: call.String("label"), Provisioned: call.IsSet("provision"),
		CSV: call.StringSlice("csv"), Secret: call.StringSlice("secret"), Shared: call.StringSlice("shared"),
		MayKnowSecrets: func() bool {
			location, err := stationLedgerLocation(call, slots)
			return err != nil || ledger.MayKnowSecrets(ctx, location)
		},
	}
	for name, text := range texts {
		settings.Patterns[name] = supply.Pattern{Text: text, Start: starts[name], End: ends[name], Step: steps[name]}
	}
	if call.Bool("no-unit-fields") {
		return supply.New(settings, &job.Job{})
	}
	return supply.New(settings, work)
}

// counterBounds reads [NAME=]NUMBER. Zeros in front do not make a number octal.
func counterBounds(call *cli.Call, flag string, patterns map[string]string) (map[string]*int64, error) {
	bounds := map[string]*int64{}
	for _, setting := range call.StringSlice(flag) {
		name, digits, isNamed := strings.Cut(setting, "=")
		if !isNamed {
			name, digits = supply.SerialName, setting
		}
		number, err := strconv.ParseInt(digits, 10, 64)
		if hexDigits, isHex := strings.CutPrefix(strings.ToLower(digits), "0x"); isHex {
			number, err = strconv.ParseInt(hexDigits, 16, 64)
		}
		switch {
		case err != nil:
			return nil, cli.UsageError("--%s %s is not a number", flag, setting).WithHint("give the counter's part alone, such as 1000 or 0x3E8")
		case patterns[name] == "" || bounds[name] != nil:
			return nil, cli.UsageError("--%s %s has no pattern of its own to apply to", flag, setting).
				WithHint("give it once for --serial, and as NAME=NUMBER for a --unit")
		}
		bounds[name] = &number
	}
	return bounds, nil
}

func stationLedgerLocation(call *cli.Call, slots []station.Slot) (string, error) {
	if location := call.StringOrVariable("ledger", ledgerVariable); location != "" {
		return location, nil
	}
	return ledger.MakeDefault(!hasRealSlot(slots))
}

func openStationLedger(ctx context.Context, call *cli.Call, slots []station.Slot) (*ledger.Ledger, error) {
	location, err := stationLedgerLocation(call, slots)
	if err != nil {
		return nil, err
	}
	records, err := ledger.Open(ctx, location, ledger.Options{Create: true, MarkFolder: ledger.DefaultMarkFolder(), Notef: call.Notef})
	if err != nil {
		return nil, err
	}
	if records.Created() {
		call.Notef("started a new ledger, %s; it knows of no earlier unit", records.Name())
	} else {
		call.Notef("recording in %s", records.Name())
	}
	for _, doubt := range []error{records.CheckMarkIsKept(), records.CheckReplacesNone()} {
		if doubt != nil {
			call.Warn(doubt.Error())
		}
	}
	return records, nil
}

func hasRealSlot(slots []station.Slot) bool {
	return slices.ContainsFunc(slots, func(slot station.Slot) bool { return !slot.IsSimulated() })
}
