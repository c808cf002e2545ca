package main

import (
	"context"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/Masterminds/semver/v3"
	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	ledgerVariable = "FWPKG_LEDGER"
	// listedAttempts is what fits on a screen above the figures.
	listedAttempts = 15
)

func ledgerFlag(use string) cli.Flag {
	return &cli.StringFlag{Name: "ledger", Usage: use + " this `LEDGER`: a SQLite file or postgres://… (or " + ledgerVariable + ")"}
}

// checkLedgerIsFlagged comes before any message that would quote the argument, password and all.
func (c *call) checkLedgerIsFlagged() error {
	if ledger.IsServer(c.Args().First()) {
		return usageError("the argument is a ledger's URL").WithHint("put --ledger before it")
	}
	return nil
}

func unitsCommand() *command {
	return &command{
		name: "units", group: groupFactory,
		summary:   "find a unit in a station's ledger, report yield and cycle time, or export",
		arguments: "[VALUE]", maxArguments: 1,
		description: `VALUE is a unit's serial number, any other of its values, or its chip's ID.
Without one, the newest attempts are listed above the figures for all of them.
--json and --csv have every attempt that the flags choose.`,
		examples: []string{
			"fwpkg units",
			"fwpkg units SN000042 --ledger line1.db",
			"fwpkg units --since 8h --outcome fail",
			"fwpkg units --since 2026-03-01 --until 2026-03-31 -o march.csv",
		},
		flags: []cli.Flag{
			ledgerFlag("read"),
			&cli.StringFlag{Name: "since", Usage: "choose attempts from this `TIME` on: a date, a date and time, or an age such as 8h or 7d"},
			&cli.StringFlag{Name: "until", Usage: "choose attempts up to this `TIME`; a date includes that day"},
			&cli.StringFlag{Name: "outcome", Usage: "choose attempts with this `OUTCOME`: pass, fail, interrupted or running"},
			&cli.StringFlag{Name: "station", Usage: "choose the attempts of the station with this `NAME`"},
			&cli.StringFlag{Name: "slot", Usage: "choose the attempts of the slot with this `NAME`"},
			&cli.StringFlag{Name: "package", Usage: "choose the attempts with this package: `ID[@VERSION]`"},
			&cli.IntFlag{Name: "last", Usage: "choose only the newest `COUNT`"},
			&cli.BoolFlag{Name: "csv", Usage: "print CSV"},
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write CSV to `FILE`"},
		},
		run: runUnits,
	}
}

func runUnits(ctx context.Context, call *call) (result, error) {
	if err := call.checkLedgerIsFlagged(); err != nil {
		return nil, err
	}
	filter, err := call.unitsFilter()
	if err != nil {
		return nil, err
	}
	if err := call.checkExport(); err != nil {
		return nil, err
	}
	records, err := call.openLedgerToRead(ctx)
	if err != nil {
		return nil, err
	}
	defer records.Close()
	found := unitsResult{Ledger: records.Name(), Attempts: []ledger.Attempt{}, isSearch: filter.Find != ""}
	if found.Summary, err = records.Summarise(ctx, filter); err != nil {
		return nil, err
	}
	if found.isSearch && found.Summary.Attempts == 0 {
		return nil, problem.Refused("no-such-unit", "%s has no unit with %q", records.Name(), filter.Find).
			WithHint("give a whole value or chip ID, and check --ledger and the other flags")
	}
	if call.printsCSV() {
		return nil, records.WriteCSV(ctx, call.stdout, filter)
	}
	if path := call.String("output"); path != "" {
		if err := call.writeOutput(ctx, path, func(w io.Writer) error { return records.WriteCSV(ctx, w, filter) }); err != nil {
			return nil, err
		}
		call.notef("wrote %s", path)
		return found, nil
	}
	if !call.json && !found.isSearch && filter.Last == 0 {
		filter.Last = listedAttempts
	}
	return found, records.Attempts(ctx, filter, func(attempt ledger.Attempt) error {
		found.Attempts = append(found.Attempts, attempt)
		return nil
	})
}

// checkExport comes before the ledger is read, so that a refusal prints no figures.
func (c *call) checkExport() error {
	switch path := c.String("output"); {
	case c.json && c.printsCSV():
		return usageError("CSV and --json cannot both be printed").WithHint("keep one, or write the CSV with -o FILE")
	case !c.IsSet("output") || path == standardOutput:
		return nil
	case path == "":
		return usageError("--output is empty").WithHint("name the file to write")
	case strings.HasSuffix(strings.ToLower(path), ".json"):
		return usageError("-o writes CSV, and %s is named like JSON", path).WithHint("use --json > %s", path)
	default:
		return checkReplaceable(path)
	}
}

func (c *call) printsCSV() bool {
	return c.String("output") == standardOutput || c.Bool("csv") && !c.IsSet("output")
}

func (c *call) openLedgerToRead(ctx context.Context) (*ledger.Ledger, error) {
	location := c.flagOrVariable("ledger", ledgerVariable)
	if location == "" {
		var err error
		if location, err = ledger.FindDefault(); err != nil {
			return nil, err
		}
		c.notef("reading %s", location)
	}
	return ledger.Open(ctx, location, ledger.Options{})
}

func (c *call) unitsFilter() (filter ledger.Filter, err error) {
	filter = ledger.Filter{
		Find: strings.TrimSpace(c.Args().First()), Station: c.String("station"), Slot: c.String("slot"), Last: c.Int("last"),
	}
	filter.Outcome, err = choice(c, "outcome", ledger.Pass, ledger.Fail, ledger.Interrupted, ledger.Running)
	switch {
	case err != nil:
		return filter, err
	case c.IsSet("last") && filter.Last < 1:
		return filter, usageError("--last %d chooses nothing", filter.Last).WithHint("give a count of 1 or more")
	}
	if filter.Package, filter.Version, err = c.packageAndVersion(); err != nil {
		return filter, err
	}
	if filter.Since, err = c.moment("since", 0); err == nil {
		filter.Until, err = c.moment("until", 1)
	}
	if err == nil && !filter.Until.IsZero() && !filter.Since.Before(filter.Until) {
		return filter, usageError("--since %s is not before --until %s", c.String("since"), c.String("until")).
			WithHint("give the earlier time, or the greater age, to --since")
	}
	return filter, err
}

// packageAndVersion refuses a range, which would choose nothing and look like an answer.
func (c *call) packageAndVersion() (id, version string, err error) {
	id, version, hasVersion := strings.Cut(c.String("package"), "@")
	if _, err := semver.StrictNewVersion(version); hasVersion && (id == "" || err != nil) {
		return "", "", usageError("--package %s is not ID or ID@VERSION", c.String("package")).WithHint("give one whole version, as in blinky@1.4.0")
	}
	return id, version, nil
}

// moment reads a local time or an age. A bare date is moved on by some days.
func (c *call) moment(flag string, daysAfterDate int) (time.Time, error) {
	text := c.String(flag)
	if text == "" {
		return time.Time{}, nil
	}
	if date, err := time.ParseInLocation(time.DateOnly, text, time.Local); err == nil {
		return date.AddDate(0, 0, daysAfterDate), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if at, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), time.Local); err == nil {
			return at, nil
		}
	}
	if days, err := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); err == nil && strings.HasSuffix(text, "d") {
		return time.Now().AddDate(0, 0, -int(days)), nil
	}
	if age, err := time.ParseDuration(text); err == nil && age >= 0 {
		return time.Now().Add(-age), nil
	}
	return time.Time{}, usageError("--%s %s is not a time", flag, text).WithHint("write 2026-03-31, '2026-03-31 14:00', 8h or 7d")
}
