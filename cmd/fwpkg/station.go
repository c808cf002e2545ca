package main

import (
	"bufio"
	"context"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/page"
	"github.com/fwpkg/fwpkg/cmd/internal/station/terminal"
	"github.com/fwpkg/fwpkg/internal/printable"
)

func stationCommand() *cli.Command {
	return &cli.Command{
		Name: "station", Group: groupFactory,
		Summary:   "flash units in parallel on a production line, each with values of its own",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `Each slot waits for a unit, gives it values that no other unit has, flashes and
verifies it, and shows the verdict until the next unit, in the terminal and on
a page. Every attempt goes into a ledger, which 'fwpkg units' reads. Most lines
need only --slot, --serial or --csv, and --ledger.

A pattern may have {n}, {n:06} or {n:06X} for a counter; {yyyy} {yy} {mm} {dd}
{ww} {ddd} {time} {utc} for the time; {chip} for the chip's unique ID; and
{label}. The keys of a --config file are the names of these flags.

A COMMAND is a line for the shell. It finds FWPKG_SLOT, FWPKG_PORT,
FWPKG_CHIP_ID and FWPKG_UNIT_<NAME> in its environment, but no secret.`,
		Examples: []string{
			"fwpkg station --port sim --port sim --serial 'SN{n:06}'",
			"fwpkg station product.fwpkg --slot A=usb:1-2.1 --slot B=usb:1-2.2 --serial 'SN{yy}{ww}-{n:05}'",
			"fwpkg station product.fwpkg --slot A=COM3 --csv keys.csv --secret key --once",
			"fwpkg station product.fwpkg --slot A=COM3 --serial 'SN{n:06}' --test ./test.sh --lock --order PO-17 --quantity 500",
			"fwpkg station --config line1.json --operator 'late shift'",
		},
		Flags: append(stationFlags(), traceFlag()), // no key of --config, where it could be left on
		Run:   runStation,
	}
}

// stationFlags has the everyday ones first.
func stationFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{
		&cli.StringSliceFlag{Name: "slot", Usage: "add a slot, or one more chip's port to it, as `NAME=[TARGET=]PORT`"},
		&cli.StringSliceFlag{Name: "port", Aliases: []string{"p"}, Usage: "add a numbered slot on this `PORT`"},
		&cli.StringFlag{Name: "serial", Usage: "make ${unit.serial} from this `PATTERN`"},
		&cli.StringSliceFlag{Name: "start", Usage: "count from this number rather than 1: `[NAME=]NUMBER`"},
		&cli.StringSliceFlag{Name: "end", Usage: "stop after this number: `[NAME=]NUMBER`"},
		&cli.StringSliceFlag{Name: "step", Usage: "count in steps of this size rather than 1: `[NAME=]NUMBER`"},
		&cli.StringSliceFlag{Name: "csv", Usage: "give each unit a row of this `FILE`"},
		&cli.StringSliceFlag{Name: "secret", Usage: "keep the value of this `NAME` out of the ledger, the page and all output"},
		&cli.StringFlag{Name: "label", Usage: "start each unit by scanning a label that matches this `REGEXP`"},
		ledgerFlag("keep the records in"),
		&cli.StringFlag{Name: "require", Usage: "flash only while --repo gives the package this `STATUS`: stable or testing"},
		&cli.BoolFlag{Name: "once", Usage: "flash each slot one time, with no page; succeed only if all pass"},
		&cli.StringFlag{Name: "config", Usage: "take settings from this JSON `FILE`; flags overrule it"},
		&cli.StringFlag{Name: "station", Usage: "record this `NAME` for the station (default: the computer's)"},
		&cli.StringFlag{Name: "operator", Usage: "record this `NAME` for the operator (default: the user's)"},
		&cli.StringFlag{Name: "trigger", Usage: "start a unit on this `EVENT`: auto (default), appear, answer or key"},
		&cli.StringSliceFlag{Name: "unit", Usage: "make another value, as `NAME=PATTERN`"},
		&cli.StringSliceFlag{Name: "shared", Usage: "let units have the value of this `NAME` in common"},
		&cli.BoolFlag{Name: "no-unit-fields", Usage: "flash the firmware and give no values yet"},
		&cli.BoolFlag{Name: "only-unit-fields", Usage: "give values to a board that has the firmware, and change nothing else"},
		&cli.StringFlag{Name: "listen", Usage: "serve the page on this `ADDRESS` (default: " + page.DefaultAddress + ")"},
		&cli.StringFlag{Name: "token", Usage: "make the page ask for this `TOKEN`, as it must off loopback (or " + page.TokenVariable + ")"},
		&cli.BoolFlag{Name: "no-page", Usage: "serve no page"},
		&cli.DurationFlag{Name: "settle", Value: station.DefaultSettle, Usage: "take a slot that was empty for this `TIME` to hold another board"},
		&cli.DurationFlag{Name: "timeout", Value: station.DefaultTimeout, Usage: "fail a unit after this `TIME`"},
		&cli.DurationFlag{Name: "recheck", Value: station.DefaultRecheck, Usage: "ask for the package's status again after this `TIME`"},
		&cli.BoolFlag{Name: "ignore-chip-ids", Usage: "never recognise a chip by its ID, as clones share theirs"},
		&cli.BoolFlag{Name: "keep-unwritten", Usage: "keep the other bytes of the sectors that are erased"},
		&cli.StringSliceFlag{Name: "allow", Usage: "allow writing this guarded `MEMORY`: option-bytes or otp"},
		boardFlag(),
	}, stepFlags(), serialFlags(), packageFlags())
}

func runStation(ctx context.Context, call *cli.Call) (cli.Result, error) {
	if err := checkLedgerIsFlagged(call); err != nil {
		return nil, err
	}
	// Noted before --config adds its own: one file serves with and without --once.
	typed := func(flags ...string) []string {
		return slices.DeleteFunc(flags, func(flag string) bool { return !call.IsSet(flag) })
	}
	runningOnly, typedCommands := typed("listen", "token", "settle", "trigger", "recheck"), typed("provision", "test", "after")
	argument, err := applyStationConfig(call)
	if err != nil {
		return nil, err
	}
	if call.Bool("once") && len(runningOnly) > 0 {
		return nil, cli.UsageError("--once serves no page and waits for no unit, so it has no use for --%s", strings.Join(runningOnly, ", --")).
			WithHint("leave that out, or run the station without --once")
	}
	if call.IsSet("trace") && !call.Bool("once") {
		return nil, cli.UsageError("--trace would grow for as long as the station runs, and gather the values of every unit").
			WithHint("add --once, to trace one unit in each slot")
	}
	setup, err := stationSetup(ctx, call, argument, typedCommands)
	if err != nil {
		return nil, err
	}
	var server *page.Server
	var labels []string
	if call.Bool("once") {
		labels, err = readLabels(setup)
	} else if !call.Bool("no-page") {
		if server, err = page.Listen(call.String("listen"), call.StringOrVariable("token", page.TokenVariable)); err == nil {
			defer server.Close()
		}
	}
	if err != nil {
		return nil, err
	}
	if setup.Ledger, err = openStationLedger(ctx, call, setup.Slots); err != nil {
		return nil, err
	}
	defer setup.Ledger.Close()
	isFullScreen := call.AllowsFullScreen()
	if !isFullScreen || call.Bool("once") {
		setup.Warn = call.WarnAnew
	}
	if !isFullScreen && !call.Bool("once") {
		setup.Report = func(verdict station.Verdict) { logVerdict(call, verdict) }
		setup.Explain = func(slot string, reason *station.Trouble) {
			call.Notef("slot %s is waiting: %s (%s)", slot, reason.Message, reason.Hint)
		}
	}
	line, err := station.New(ctx, setup)
	if err != nil {
		return nil, err
	}
	defer line.Close()
	call.Warn(line.Warnings...)
	summary := stationResult{Package: setup.Product.Package, Ledger: setup.Ledger.Name()}
	if call.Bool("once") {
		summary.Units, err = line.RunOnce(ctx, labels)
	} else {
		err = attend(ctx, call, line, server, isFullScreen)
	}
	view := line.View()
	if summary.Tally, summary.Order = view.Tally, view.Order; isFullScreen && !call.Bool("once") {
		summary.tiles = view.Slots
		call.Warn(view.Alerts...) // they went with the screen
	}
	return summary, err
}

// readLabels takes a line of standard input for each slot, if units have labels.
func readLabels(setup station.Setup) (labels []string, err error) {
	if setup.Trigger != station.OnScan {
		return nil, nil
	}
	for lines := bufio.NewScanner(os.Stdin); len(labels) < len(setup.Slots); {
		if !lines.Scan() {
			return nil, cli.UsageError("there is no label for slot %s", setup.Slots[len(labels)].Name).
				WithHint("with --once and --label, standard input has one label a line, in the order of the slots")
		}
		if label := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")); label != "" {
			if err := setup.Supply.CheckLabel(label); err != nil {
				return nil, err
			}
			labels = append(labels, label)
		}
	}
	return labels, nil
}

// logVerdict is for a station whose output is no screen. Standard output is
// left to the one document under --json.
func logVerdict(call *cli.Call, verdict station.Verdict) {
	if line := terminal.VerdictLine(verdict); call.WantsJSON() {
		call.Notef("%s", printable.Line(line))
	} else {
		_, _ = call.Stdout().WriteString(printable.Line(line) + "\n") // the ledger has the record
	}
}

// attend runs the station with its views, which outlive it so as to show why it ended.
func attend(ctx context.Context, call *cli.Call, line *station.Station, server *page.Server, isFullScreen bool) error {
	viewing, endViews := context.WithCancel(context.WithoutCancel(ctx))
	var views sync.WaitGroup
	defer views.Wait()
	defer endViews()
	pageURL := ""
	if server != nil {
		pageURL = server.URL()
		call.Notef("the operator's page is at %s", pageURL)
		views.Go(func() { server.Serve(viewing, line) })
	}
	call.Notef("%s ready for %s %s; Ctrl-C stops the station", cli.Count(len(line.Slots), "slot"), line.Product.Name, line.Product.Version)
	answers := terminal.Listen(viewing, os.Stdin, line)
	if isFullScreen {
		warning := ""
		if line.Ledger.Created() && hasRealSlot(line.Slots) { // a mistyped name would repeat every serial number
			warning = "new ledger, which knows of no earlier unit: " + line.Ledger.Name()
		}
		views.Go(func() { terminal.Show(viewing, call.Stdout(), line, pageURL, warning, answers) })
	} else {
		views.Go(func() { noteAnswers(viewing, call, answers) })
	}
	return line.Run(ctx)
}

func noteAnswers(ctx context.Context, call *cli.Call, answers <-chan terminal.Answer) {
	for {
		select {
		case <-ctx.Done():
			return
		case answer := <-answers:
			if answer.Text != "" {
				call.Notef("%s", answer.Text)
			}
		}
	}
}

type stationResult struct {
	Package ledger.Package `json:"package"`
	Ledger  string         `json:"ledger"`
	ledger.Tally
	Order *station.Order `json:"order,omitempty"`
	// Units is left out by a station that keeps running: its units are in the ledger.
	Units []station.Verdict `json:"units,omitempty"`
	// tiles are the verdicts that went with the screen, of boards that are still in their fixtures.
	tiles []station.SlotView
}

func (r stationResult) Render(out *cli.Printer) {
	for _, verdict := range r.Units {
		out.Linef("%s", terminal.VerdictLine(verdict))
	}
	for _, tile := range r.tiles {
		out.Linef("%s", terminal.SlotLine(tile))
	}
	out.Linef("%s", terminal.TallyLine(r.Tally))
	if r.Order != nil {
		out.Linef("%s", terminal.OrderLine(*r.Order))
	}
}
