package main

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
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
		&cli.StringSliceFlag{Name: "port", Aliases: []string{"p"}, Usage: "a serial port, usb[:PATH] or sim[:FILE], as `[TARGET=]PORT` (or FWPKG_PORT)"},
		boardFlag(),
		&cli.BoolFlag{Name: "wait", Usage: "wait for the port to appear"},
	}, serialFlags())
}

// access reads deviceFlags.
func (c *call) access() (job.Access, error) {
	given := c.StringSlice("port")
	if fallback := strings.TrimSpace(os.Getenv("FWPKG_PORT")); len(given) == 0 && fallback != "" {
		given = []string{fallback}
	}
	ports, err := job.ParsePerTarget("--port", given)
	if err != nil {
		return job.Access{}, err
	}
	backup, err := choice(c, "backup", flash.RestoreBackup, flash.DiscardBackup)
	if err != nil {
		return job.Access{}, err
	}
	if c.IsSet("baud") && c.Int("baud") <= 0 {
		return job.Access{}, usageError("--baud %d is no baud rate", c.Int("baud")).WithHint("the usual one is 115200")
	}
	return job.Access{
		Ports: ports, Wait: c.Bool("wait"), Backup: backup,
		Serial:  connect.Options{Baud: c.Int("baud"), Reset: c.String("reset")},
		Waiting: func(port string) { c.notef("waiting for %s; Ctrl-C gives up", cmp.Or(port, "a board")) },
	}, nil
}

// choice reads a flag that takes one of a few words. Unset, it is "".
func choice[Word ~string](c *call, flag string, words ...Word) (Word, error) {
	given := Word(strings.ToLower(c.String(flag)))
	if given == "" || slices.Contains(words, given) {
		return given, nil
	}
	return "", usageError("--%s cannot be %q", flag, given).WithHint("%s", suggest.Hint(string(given), texts(words...)))
}

// allowed reads --allow.
func (c *call) allowed() ([]string, error) {
	return c.StringSlice("allow"), checkAllowed(c.StringSlice("allow"))
}

// checkAllowed refuses only near misses, since a DFU device names further memories of its own.
func checkAllowed(names []string) error {
	known := []string{flash.OptionBytes, flash.OTP}
	for _, name := range names {
		if nearest := suggest.Nearest(name, known); nearest != "" && nearest != name {
			return usageError("--allow cannot be %q", name).WithHint("%s", suggest.Hint(name, known))
		}
	}
	return nil
}

func (c *call) memory() (region.Memory, error) {
	return choice(c, "memory", region.Flash, region.EEPROM)
}

// guessBoard takes the board from the target's port.
func (c *call) guessBoard(ctx context.Context, access job.Access) func(target string) (*boards.Board, error) {
	return func(target string) (*boards.Board, error) {
		board := connect.GuessBoard(ctx, access.Ports.For(target))
		if board == nil {
			return nil, job.NoBoard(target)
		}
		c.notef("no board is named, and the port says %s", board.Name)
		return board, nil
	}
}

// localSource is ./fwpkg.json stamped in memory, or nil. A project that does not
// stamp today is no reason not to look at a chip.
func (c *call) localSource(ctx context.Context, loader *operand.Loader) *operand.Operand {
	if _, err := os.Stat(deploy.SourceName); err != nil {
		return nil
	}
	source, err := loader.Package(ctx, "")
	if err != nil {
		c.notef("%s is left aside: %v", deploy.SourceName, problem.List(err)[0])
		return nil
	}
	return source
}

// openChip reaches a single chip. The product, which may be nil, can say what board it is.
func (c *call) openChip(ctx context.Context, access job.Access, product *deploy.Product) (*job.Link, error) {
	if len(access.Ports) > 1 || len(c.StringSlice("board")) > 1 {
		return nil, usageError("%s talks to one chip at a time", c.App.Name).WithHint("give --port and --board once")
	}
	target := deploy.MainTarget
	for name := range access.Ports {
		target = cmp.Or(name, target)
	}
	named, err := job.ParsePerTarget("--board", c.StringSlice("board"))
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
		board, err = c.guessBoard(ctx, access)(target)
	}
	if err != nil {
		return nil, err
	}
	link, err := access.Open(ctx, target, board)
	if err == nil {
		c.noteAll(link.Chip.Notes)
	}
	return link, err
}

func (c *call) noteAll(notes []string) {
	for _, note := range notes {
		c.notef("%s", note)
	}
}

// chipJSON is how every command describes the chip that it talked to.
type chipJSON struct {
	Target     string          `json:"target"`
	Port       string          `json:"port"`
	Simulated  bool            `json:"simulated"`
	Chip       string          `json:"chip"`
	ChipID     uint64          `json:"chip_id,omitempty"`
	UniqueID   string          `json:"unique_id,omitempty"`
	Protocol   boards.Protocol `json:"protocol"`
	Bootloader string          `json:"bootloader,omitempty"`
}

func describeChip(found job.Identity) chipJSON {
	return chipJSON{
		Target: found.Target, Port: found.Port, Simulated: found.Simulated, Chip: found.Chip.Name, ChipID: found.Chip.ID,
		UniqueID: found.Chip.UniqueID, Protocol: found.Chip.Protocol, Bootloader: found.Chip.Bootloader,
	}
}

// String gives "stm32f103xb on /dev/ttyUSB0", and never hides a simulation.
func (c chipJSON) String() string {
	text := c.Chip + " on " + c.Port
	if c.Simulated {
		text = "simulated " + text
	}
	if c.Target != deploy.MainTarget {
		text += " (target " + c.Target + ")"
	}
	return text
}

// spans gives ranges as every command's JSON has them.
func spans(ranges []region.Range) []report.Span {
	listed := make([]report.Span, len(ranges))
	for i, r := range ranges {
		listed[i] = report.Span{Start: r.Start, Length: r.Len()}
	}
	return listed
}
