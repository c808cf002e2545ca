package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// stationSetup checks all that can be checked before a ledger or a port is opened.
func (c *call) stationSetup(ctx context.Context, argument string) (setup station.Setup, err error) {
	machine, _ := os.Hostname()
	setup = station.Setup{
		Name: cmp.Or(c.String("station"), machine), Operator: c.operator(),
		Settle: c.Duration("settle"), Timeout: c.Duration("timeout"), IgnoreChipIDs: c.Bool("ignore-chip-ids"),
	}
	if err := c.checkStationFlags(); err != nil {
		return setup, err
	}
	if setup.Trigger, err = c.stationTrigger(); err != nil {
		return setup, err
	}
	allowed, err := c.allowed()
	if err != nil {
		return setup, err
	}
	work, err := c.stationJob(ctx, argument, &setup.Product)
	if err != nil {
		return setup, err
	}
	run := job.Run{
		Access:         job.Access{Serial: connect.Options{Baud: c.Int("baud"), Reset: c.String("reset")}},
		Request:        flash.Request{KeepUnwritten: c.Bool("keep-unwritten"), Allow: allowed},
		OnlyUnitFields: c.Bool("only-unit-fields"),
	}
	var badSlots, badValues error
	setup.Slots, badSlots = station.NewSlots(c.slotSettings(), work, run)
	setup.Supply, badValues = c.stationSupply(work)
	return setup, errors.Join(badSlots, badValues)
}

// operator asks the system last, as a service or a container often has no $USER.
func (c *call) operator() string {
	if name := cmp.Or(c.String("operator"), os.Getenv("USER"), os.Getenv("USERNAME")); name != "" {
		return name
	}
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return ""
}

func (c *call) checkStationFlags() error {
	for _, pair := range [][2]string{
		{"no-unit-fields", "only-unit-fields"}, {"no-unit-fields", "serial"}, {"no-unit-fields", "unit"}, {"no-unit-fields", "csv"},
	} {
		if c.Bool(pair[0]) && c.IsSet(pair[1]) {
			return usageError("--%s and --%s contradict each other", pair[0], pair[1]).WithHint("keep the one that you mean")
		}
	}
	switch {
	case len(c.slotSettings()) == 0:
		return usageError("the station has no slots").WithHint("add --slot A=PORT for each, or try --port sim")
	case c.Duration("settle") < 0 || c.Duration("timeout") <= 0:
		return usageError("--settle cannot be negative, and --timeout must be positive").WithHint("give a time such as 2s or 5m")
	}
	return nil
}

func (c *call) stationTrigger() (station.Trigger, error) {
	trigger, err := choice(c, "trigger", station.OnAuto, station.OnAppear, station.OnAnswer, station.OnKey, station.OnScan)
	switch hasLabels := c.String("label") != ""; {
	case err != nil:
		return "", err
	case hasLabels && (trigger == "" || trigger == station.OnScan):
		return station.OnScan, nil
	case hasLabels:
		return "", usageError("with --label a scan starts each unit, not --trigger %s", trigger).WithHint("leave out --trigger")
	case trigger == station.OnScan:
		return "", usageError("--trigger scan needs to know what a label looks like").WithHint("add --label REGEXP")
	default:
		return cmp.Or(trigger, station.OnAuto), nil
	}
}

func (c *call) stationJob(ctx context.Context, argument string, product *station.Product) (*job.Job, error) {
	loader, err := c.loader()
	if err != nil {
		return nil, err
	}
	loaded, err := loader.Package(ctx, argument)
	if err != nil {
		return nil, err
	}
	if *product, err = station.Admit(loaded.Product); err != nil {
		return nil, err
	}
	boards, err := job.ParsePerTarget("--board", c.StringSlice("board"))
	if err != nil {
		return nil, err
	}
	work, err := job.Prepare([]*operand.Operand{loaded}, job.Options{Boards: boards})
	if err != nil {
		return nil, err
	}
	c.warn(work.Warnings...)
	if c.Bool("only-unit-fields") && len(work.UnitNames()) == 0 {
		return nil, usageError("%s has no per-unit field to write", loaded.Name).WithHint("leave out --only-unit-fields")
	}
	return work, nil
}

// slotSettings numbers the bare ports. On a running station a simulator takes
// a real chip's time, so that there is something to watch.
func (c *call) slotSettings() []string {
	settings := slices.Clone(c.StringSlice("slot"))
	for i, port := range c.StringSlice("port") {
		settings = append(settings, fmt.Sprintf("%d=%s", i+1, port))
	}
	for i, setting := range settings {
		if strings.HasSuffix(setting, "=sim") && !c.Bool("once") && c.Duration("settle") > 0 {
			settings[i] += ",paced"
		}
	}
	return settings
}

func (c *call) stationSupply(work *job.Job) (*supply.Supply, error) {
	texts, err := c.pairs("unit")
	if err != nil {
		return nil, err
	}
	if c.IsSet("serial") {
		if texts[supply.SerialName] != "" {
			return nil, usageError("both --serial and --unit give the serial number").WithHint("keep one of them")
		}
		texts[supply.SerialName] = c.String("serial")
	}
	starts, badStart := c.counterBounds("start", texts)
	ends, badEnd := c.counterBounds("end", texts)
	if err := errors.Join(badStart, badEnd); err != nil {
		return nil, err
	}
	settings := supply.Settings{
		Patterns: map[string]supply.Pattern{}, Label: c.String("label"),
		CSV: c.StringSlice("csv"), Secret: c.StringSlice("secret"), Shared: c.StringSlice("shared"),
	}
	for name, text := range texts {
		settings.Patterns[name] = supply.Pattern{Text: text, Start: starts[name], End: ends[name]}
	}
	if c.Bool("no-unit-fields") {
		return supply.New(settings, &job.Job{})
	}
	return supply.New(settings, work)
}

// counterBounds reads [NAME=]NUMBER. Zeros in front do not make a number octal.
func (c *call) counterBounds(flag string, patterns map[string]string) (map[string]*int64, error) {
	bounds := map[string]*int64{}
	for _, setting := range c.StringSlice(flag) {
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
			return nil, usageError("--%s %s is not a number", flag, setting).WithHint("give the counter's part alone, such as 1000 or 0x3E8")
		case patterns[name] == "" || bounds[name] != nil:
			return nil, usageError("--%s %s has no pattern of its own to apply to", flag, setting).
				WithHint("give it once for --serial, and as NAME=NUMBER for a --unit")
		}
		bounds[name] = &number
	}
	return bounds, nil
}

func (c *call) openStationLedger(ctx context.Context, slots []station.Slot) (*ledger.Ledger, error) {
	location := c.flagOrVariable("ledger", ledgerVariable)
	if location == "" {
		var err error
		if location, err = ledger.MakeDefault(!hasRealSlot(slots)); err != nil {
			return nil, err
		}
	}
	records, err := ledger.Open(ctx, location, ledger.Options{Create: true})
	if err == nil && records.Created() {
		c.notef("started a new ledger, %s; it knows of no earlier unit", records.Name())
	} else if err == nil {
		c.notef("recording in %s", records.Name())
	}
	return records, err
}

func hasRealSlot(slots []station.Slot) bool {
	return slices.ContainsFunc(slots, func(slot station.Slot) bool { return !slot.IsSimulated() })
}

func (c *call) flagOrVariable(flag, variable string) string {
	return cmp.Or(c.String(flag), os.Getenv(variable))
}
