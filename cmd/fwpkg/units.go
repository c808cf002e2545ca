package main

import (
	"context"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// listedAttempts is what fits on a screen above the figures.
const listedAttempts = 15

func unitsCommand() *cli.Command {
	return &cli.Command{
		Name: "units", Group: groupFactory,
		Summary:   "find a unit in a station's ledger, report yield and cycle time, or export",
		Arguments: "[VALUE]", MaxArguments: 1,
		Description: `VALUE is a unit's serial number, any other of its values, or its chip's ID.
Without one, the newest attempts are listed above the figures for all of them.
--json and --csv have every attempt that the flags choose. --jsonl has the
finished ones, each with a cursor from which a later call goes on.

--backup, --release and --accept-restored look after the ledger itself.`,
		Examples: []string{
			"fwpkg units",
			"fwpkg units SN000042 --ledger line1.db",
			"fwpkg units --since 8h --outcome fail",
			"fwpkg units --since 2026-03-01 --until 2026-03-31 -o march.csv",
			"fwpkg units --jsonl --ledger line1.db",
			"fwpkg units --backup line1-monday.db --ledger line1.db",
		},
		Flags: []cli.Flag{
			ledgerFlag("read"),
			&cli.StringFlag{Name: "since", Usage: "choose attempts from this `TIME` on: a date, a date and time, or an age such as 8h or 7d"},
			&cli.StringFlag{Name: "until", Usage: "choose attempts up to this `TIME`; a date includes that day"},
			&cli.StringFlag{Name: "outcome", Usage: "choose attempts with this `OUTCOME`: pass, fail, interrupted or running"},
			&cli.StringFlag{Name: "station", Usage: "choose the attempts of the station with this `NAME`"},
			&cli.StringFlag{Name: "slot", Usage: "choose the attempts of the slot with this `NAME`"},
			&cli.StringFlag{Name: "package", Usage: "choose the attempts with this package: `ID[@VERSION]`"},
			&cli.StringFlag{Name: "order", Usage: "choose the attempts of the order with this `NAME`"},
			&cli.IntFlag{Name: "last", Usage: "choose only the newest `COUNT`"},
			&cli.BoolFlag{Name: "csv", Usage: "print CSV"},
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write CSV to `FILE`"},
			&cli.BoolFlag{Name: "jsonl", Usage: "print a line of JSON for each attempt, in the order in which they finished"},
			&cli.StringFlag{Name: "cursor", Usage: "start --jsonl after the line that had this `CURSOR`"},
			&cli.StringFlag{Name: "backup", Usage: "copy the ledger to the new SQLite `FILE`, even while stations run"},
			&cli.StringFlag{Name: "release", Usage: "let the chip that holds this `VALUE` get a new one; no other unit gets the old one"},
			&cli.BoolFlag{Name: "accept-restored", Usage: "go on with an older copy of the ledger, past the numbers given out since"},
			&cli.StringFlag{Name: "operator", Usage: "record this `NAME` for --release and --accept-restored (default: the user's)"},
		},
		Run: runUnits,
	}
}

func runUnits(ctx context.Context, call *cli.Call) (cli.Result, error) {
	if err := checkLedgerIsFlagged(call); err != nil {
		return nil, err
	}
	for _, task := range upkeepTasks() {
		if call.IsSet(task.flag) {
			return task.runAlone(ctx, call)
		}
	}
	filter, err := unitsFilter(call)
	if err != nil {
		return nil, err
	}
	if err := checkExport(call, filter); err != nil {
		return nil, err
	}
	records, err := openExistingLedger(ctx, call)
	if err != nil {
		return nil, err
	}
	defer records.Close()
	_ = records.Settle(ctx) // for those who read with SQL; an account that may only read cannot, and need not
	if call.Bool("jsonl") {
		return nil, cli.PrintLines(call.Console, func(visit func(ledger.Finished) error) error {
			return records.Stream(ctx, filter, call.String("cursor"), visit)
		})
	}
	if printsCSV(call) && filter.Find == "" {
		return nil, records.WriteCSV(ctx, call.Stdout(), filter)
	}
	found, err := findUnits(ctx, records, filter)
	if err != nil {
		return nil, err
	}
	return showUnits(ctx, call, records, filter, found)
}

func findUnits(ctx context.Context, records *ledger.Ledger, filter ledger.Filter) (found unitsResult, err error) {
	found = unitsResult{Ledger: records.Name(), Attempts: []ledger.Attempt{}, isSearch: filter.Find != ""}
	if found.Summary, err = records.Summarise(ctx, filter); err != nil || !found.isSearch {
		return found, err
	}
	if found.Summary.Attempts == 0 {
		return found, problem.Refused("no-such-unit", "%s has no unit with %q", records.Name(), filter.Find).
			WithHint("give a whole value or chip ID, and check --ledger and the other flags")
	}
	found.Releases, err = records.Releases(ctx, filter.Find)
	return found, err
}

// showUnits holds attempts in memory only for a screen.
func showUnits(ctx context.Context, call *cli.Call, records *ledger.Ledger, filter ledger.Filter, found unitsResult) (cli.Result, error) {
	switch path := call.String("output"); {
	case printsCSV(call):
		return nil, records.WriteCSV(ctx, call.Stdout(), filter)
	case path != "":
		if err := outfile.Write(ctx, path, call.Stdout(), func(w io.Writer) error { return records.WriteCSV(ctx, w, filter) }); err != nil {
			return nil, err
		}
		call.Notef("wrote %s", path)
		return found, nil
	case call.WantsJSON():
		return nil, cli.PrintWithList(call.Console, found, "attempts", func(visit func(ledger.Attempt) error) error {
			return records.Attempts(ctx, filter, visit)
		})
	case !found.isSearch && filter.Last == 0:
		filter.Last = listedAttempts
	}
	err := records.Attempts(ctx, filter, func(attempt ledger.Attempt) error {
		found.Attempts = append(found.Attempts, attempt)
		return nil
	})
	return found, err
}

// checkExport comes before the ledger is read, so that a refusal prints no figures.
func checkExport(call *cli.Call, filter ledger.Filter) error {
	switch path := call.String("output"); {
	case call.IsSet("operator"):
		return cli.UsageError("--operator chooses no attempts").WithHint("it names who does a --release or an --accept-restored")
	case call.IsSet("cursor") && (!call.Bool("jsonl") || call.IsSet("last")):
		return cli.UsageError("--cursor needs --jsonl, and takes no --last").WithHint("for example: fwpkg units --jsonl --cursor CURSOR")
	case call.Bool("jsonl") && (call.WantsJSON() || call.Bool("csv") || call.IsSet("output")):
		return cli.UsageError("--jsonl goes with none of --json, --csv and -o").WithHint("keep one; to fill a file, use --jsonl > FILE")
	case call.Bool("jsonl") && filter.Outcome == ledger.Running:
		return cli.UsageError("--jsonl has only attempts that have finished").WithHint("use --json with --outcome running")
	case call.WantsJSON() && printsCSV(call):
		return cli.UsageError("CSV and --json cannot both be printed").WithHint("keep one, or write the CSV with -o FILE")
	case !call.IsSet("output") || path == outfile.Stdout:
		return nil
	case path == "":
		return cli.UsageError("--output is empty").WithHint("name the file to write")
	case strings.HasSuffix(strings.ToLower(path), ".json"):
		return cli.UsageError("-o writes CSV, and %s is named like JSON", path).WithHint("use --json > %s", path)
	default:
		return outfile.CheckReplaceable(path)
	}
}

func printsCSV(call *cli.Call) bool {
	return call.String("output") == outfile.Stdout || call.Bool("csv") && !call.IsSet("output")
}

func existingLedgerLocation(call *cli.Call) (string, error) {
	if location := call.StringOrVariable("ledger", ledgerVariable); location != "" {
		return location, nil
	}
	location, err := ledger.FindDefault()
	if err == nil {
		call.Notef("reading %s", location)
	}
	return location, err
}

func openExistingLedger(ctx context.Context, call *cli.Call) (*ledger.Ledger, error) {
	location, err := existingLedgerLocation(call)
	if err != nil {
		return nil, err
	}
	return ledger.Open(ctx, location, ledger.Options{MarkFolder: ledger.DefaultMarkFolder(), Notef: call.Notef})
}

func unitsFilter(call *cli.Call) (filter ledger.Filter, err error) {
	filter = ledger.Filter{
		Find: strings.TrimSpace(call.Args().First()), Station: call.String("station"), Slot: call.String("slot"),
		Order: call.String("order"), Last: call.Int("last"),
	}
	filter.Outcome, err = cli.Choice(call, "outcome", ledger.Pass, ledger.Fail, ledger.Interrupted, ledger.Running)
	switch {
	case err != nil:
		return filter, err
	case call.IsSet("last") && filter.Last < 1:
		return filter, cli.UsageError("--last %d chooses nothing", filter.Last).WithHint("give a count of 1 or more")
	}
	if filter.Package, filter.Version, err = packageAndVersion(call); err != nil {
		return filter, err
	}
	if filter.Since, err = moment(call, "since", 0); err == nil {
		filter.Until, err = moment(call, "until", 1)
	}
	if err == nil && !filter.Until.IsZero() && !filter.Since.Before(filter.Until) {
		return filter, cli.UsageError("--since %s is not before --until %s", call.String("since"), call.String("until")).
			WithHint("give the earlier time, or the greater age, to --since")
	}
	return filter, err
}

// packageAndVersion refuses a range, which would choose nothing and look like an answer.
func packageAndVersion(call *cli.Call) (id, version string, err error) {
	id, version, hasVersion := strings.Cut(call.String("package"), "@")
	if _, err := semver.StrictNewVersion(version); hasVersion && (id == "" || err != nil) {
		return "", "", cli.UsageError("--package %s is not ID or ID@VERSION", call.String("package")).WithHint("give one whole version, as in blinky@1.4.0")
	}
	return id, version, nil
}

// moment reads a local time or an age. A bare date is moved on by some days.
func moment(call *cli.Call, flag string, daysAfterDate int) (time.Time, error) {
	text := call.String(flag)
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
	return time.Time{}, cli.UsageError("--%s %s is not a time", flag, text).WithHint("write 2026-03-31, '2026-03-31 14:00', 8h or 7d")
}
