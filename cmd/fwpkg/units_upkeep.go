package main

import (
	"context"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
)

// upkeepTask is a flag of units that acts on the whole ledger.
type upkeepTask struct {
	flag string
	run  func(context.Context, *cli.Call) (cli.Result, error)
}

func upkeepTasks() []upkeepTask {
	return []upkeepTask{{"backup", backUpLedger}, {"release", releaseValue}, {"accept-restored", acceptRestored}}
}

// runAlone refuses a filter, which someone might trust to narrow what is done.
func (t upkeepTask) runAlone(ctx context.Context, call *cli.Call) (cli.Result, error) {
	for _, flag := range call.Command.Flags {
		if name := flag.Names()[0]; call.IsSet(name) && !slices.Contains([]string{t.flag, "ledger", "operator"}, name) {
			return nil, cli.UsageError("--%s and --%s do not go together", t.flag, name).WithHint("give --%s with only --ledger", t.flag)
		}
	}
	if _, isSwitch := call.Command.Flag(t.flag).(*cli.BoolFlag); isSwitch && !call.Bool(t.flag) {
		return nil, cli.UsageError("--%s cannot be false", t.flag).WithHint("leave it out")
	}
	if call.Args().Present() {
		return nil, cli.UsageError("--%s takes no further argument", t.flag).WithHint("name the ledger with --ledger")
	}
	return t.run(ctx, call)
}

type backupResult struct {
	Ledger string `json:"ledger"`
	Backup string `json:"backup"`
}

func backUpLedger(ctx context.Context, call *cli.Call) (cli.Result, error) {
	done := backupResult{Backup: call.String("backup")}
	if info, err := os.Stat(done.Backup); done.Backup == "" || done.Backup == outfile.Stdout || ledger.IsServer(done.Backup) || err == nil && !info.Mode().IsRegular() {
		return nil, cli.UsageError("--backup needs the name of a file").WithHint("give a new one, such as line-monday.db")
	}
	if err := outfile.CheckReplaceable(done.Backup); err != nil {
		return nil, err
	}
	location, err := existingLedgerLocation(call)
	if err == nil {
		done.Ledger, err = ledger.Backup(ctx, location, done.Backup)
	}
	if err != nil {
		return nil, err
	}
	return done, nil
}

func (r backupResult) Render(out *cli.Printer) { out.Linef("copied %s to %s", r.Ledger, r.Backup) }

type releaseResult struct {
	Ledger   string           `json:"ledger"`
	Releases []ledger.Release `json:"releases"`
}

func releaseValue(ctx context.Context, call *cli.Call) (cli.Result, error) {
	value := strings.TrimSpace(call.String("release"))
	if value == "" {
		return nil, cli.UsageError("--release is empty").WithHint("give the value that the chip is to lose, such as its serial number")
	}
	records, err := openExistingLedger(ctx, call)
	if err != nil {
		return nil, err
	}
	defer records.Close()
	releases, err := records.Release(ctx, value, operatorName(call))
	if err != nil {
		return nil, err
	}
	return releaseResult{records.Name(), releases}, nil
}

func (r releaseResult) Render(out *cli.Printer) {
	for _, release := range r.Releases {
		out.Linef("released the %s %s of chip %s", release.Name, firstLine(release.Value), release.ChipID)
	}
	out.Linef("the chip gets a new value when it is next flashed, and no other unit gets the old one")
}

type restoredResult struct {
	Ledger string `json:"ledger"`
	// Accepted is null if the ledger was not behind.
	Accepted *ledger.Restoration `json:"accepted"`
}

func acceptRestored(ctx context.Context, call *cli.Call) (cli.Result, error) {
	records, err := openExistingLedger(ctx, call)
	if err != nil {
		return nil, err
	}
	defer records.Close()
	accepted, err := records.AcceptRestored(ctx, operatorName(call))
	if err != nil {
		return nil, err
	}
	if accepted != nil {
		call.Warn("CSV rows and labels that were given out since the copy was made count as free: take those rows out of the files before you start a station",
			"if other computers share this ledger, run this command on each of them before any station starts")
	}
	return restoredResult{records.Name(), accepted}, nil
}

func (r restoredResult) Render(out *cli.Printer) {
	if r.Accepted == nil {
		out.Linef("%s lacks nothing that this computer has given out", r.Ledger)
		return
	}
	out.Linef("%s goes on without the attempts up to %s", r.Ledger, r.Accepted.Lost)
	for _, counter := range r.Accepted.Counters {
		out.Linef("  counting %s", counter)
	}
}
