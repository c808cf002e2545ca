package main

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

func boardFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "board", Aliases: []string{"b"}, Usage: "the chip, as a name or a board file: `[TARGET=]BOARD`"}
}

// serialFlags overrule what a board says of its serial port.
func serialFlags() []cli.Flag {
	return []cli.Flag{
		&cli.IntFlag{Name: "baud", Usage: "talk at this `RATE` rather than the board's"},
		&cli.StringFlag{Name: "reset", Usage: "the `WIRING` of DTR and RTS, such as reset=dtr,boot=-rts, or none"},
	}
}

// deviceFlags are for a command that talks to a chip.
func deviceFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{
		&cli.StringSliceFlag{Name: "port", Aliases: []string{"p"}, Usage: "a serial port, usb[:PATH], gdb:HOST:PORT, openocd:CFG or sim[:FILE], as `[TARGET=]PORT` (or FWPKG_PORT)"},
		boardFlag(),
		&cli.BoolFlag{Name: "wait", Usage: "wait for the port to appear"},
	}, serialFlags(), []cli.Flag{traceFlag()})
}

// readAccess reads deviceFlags.
func readAccess(call *cli.Call) (job.Access, error) {
	given := call.StringSlice("port")
	if fallback := strings.TrimSpace(os.Getenv("FWPKG_PORT")); len(given) == 0 && fallback != "" {
		given = []string{fallback}
	}
	ports, err := job.ParsePerTarget("--port", given)
	if err != nil {
		return job.Access{}, err
	}
	backup, err := cli.Choice(call, "backup", flash.RestoreBackup, flash.DiscardBackup)
	if err != nil {
		return job.Access{}, err
	}
	if call.IsSet("baud") && call.Int("baud") <= 0 {
		return job.Access{}, cli.UsageError("--baud %d is no baud rate", call.Int("baud")).WithHint("the usual one is 115200")
	}
	return job.Access{
		Ports: ports, Wait: call.Bool("wait"), Backup: backup,
		Serial:  connect.Options{Baud: call.Int("baud"), Reset: call.String("reset")},
		Waiting: func(port string) { call.Notef("waiting for %s; Ctrl-C gives up", cmp.Or(port, "a board")) },
	}, nil
}

// allowedAreas reads --allow.
func allowedAreas(call *cli.Call) ([]string, error) {
	return call.StringSlice("allow"), checkAllowed(call.StringSlice("allow"))
}

// checkAllowed refuses only near misses, since a DFU device names further memories of its own.
func checkAllowed(names []string) error {
	known := []string{flash.OptionBytes, flash.OTP}
	for _, name := range names {
		if nearest := suggest.Nearest(name, known); nearest != "" && nearest != name {
			return cli.UsageError("--allow cannot be %q", name).WithHint("%s", suggest.Hint(name, known))
		}
	}
	return nil
}

func chosenMemory(call *cli.Call) (region.Memory, error) {
	return cli.Choice(call, "memory", region.Flash, region.EEPROM)
}

// guessBoard takes the board from the target's port.
func guessBoard(ctx context.Context, call *cli.Call, access job.Access) func(target string) (*boards.Board, error) {
	return func(target string) (*boards.Board, error) {
		board := connect.GuessBoard(ctx, access.Ports.For(target))
		if board == nil {
			return nil, job.NoBoard(target)
		}
		call.Notef("no board is named, and the port says %s", board.Name)
		return board, nil
	}
}

// localSource is ./fwpkg.json stamped in memory, or nil. A project that does not
// stamp today is no reason not to look at a chip.
func localSource(ctx context.Context, call *cli.Call, loader *operand.Loader) *operand.Operand {
	if _, err := os.Stat(deploy.SourceName); err != nil {
		return nil
	}
	source, err := loader.Package(ctx, "")
	if err != nil {
		call.Notef("%s is left aside: %v", deploy.SourceName, problem.List(err)[0])
		return nil
	}
	return source
}

// openChip reaches a single chip. The product, which may be nil, can say what board it is.
func openChip(ctx context.Context, call *cli.Call, access job.Access, product *deploy.Product) (*job.Link, error) {
	if len(access.Ports) > 1 || len(call.StringSlice("board")) > 1 {
		return nil, cli.UsageError("%s talks to one chip at a time", call.Command.Name).WithHint("give --port and --board once")
	}
	target := deploy.MainTarget
	for name := range access.Ports {
		target = cmp.Or(name, target)
	}
	named, err := job.ParsePerTarget("--board", call.StringSlice("board"))
	if err != nil {
		return nil, err
	}
	var board *boards.Board
	if name := named.For(target); name != "" {
		board, err = boards.Load(name)
	} else if product != nil {
		board, err = job.StatedBoard(product, target)
	}
	if board == nil && err == nil {
		board, err = guessBoard(ctx, call, access)(target)
	}
	if err != nil {
		return nil, err
	}
	link, err := access.Open(ctx, target, board)
	if err == nil {
		call.Note(link.Chip.Notes...)
	}
	return link, err
}

func startFlag() cli.Flag {
	return &cli.BoolFlag{Name: "start", Usage: "leave the bootloader and start the program afterwards"}
}

// showPhases passes on a chip's events, for those phases that have a label.
func showPhases(progress *cli.Progress, labels map[flash.Phase]string) func(target string, event flash.Event) {
	return func(target string, event flash.Event) {
		label, wanted := labels[event.Phase]
		if !wanted || event.Total == 0 {
			return
		}
		if target != deploy.MainTarget {
			label = target + ": " + label
		}
		progress.Show(label, region.FormatSize(event.Total), event.Fraction)
	}
}
