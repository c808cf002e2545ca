package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func simCommand() *cli.Command {
	return &cli.Command{
		Name: "sim", Group: groupDevices,
		Summary: "serve a simulated chip on a pseudo-terminal",
		Description: `Prints the terminal's path and serves the board's bootloader there until Ctrl-C,
for fwpkg or any other flasher. The chip is back in its bootloader for each new
client. A pseudo-terminal has no parity, so stm32flash needs -m 8n1.

fwpkg itself needs no server: --port sim[:STATEFILE][,FAULT…] simulates the
chip in process, USB devices included.`,
		Examples: []string{
			"fwpkg sim --board stm32g071xb --list-faults",
			"fwpkg sim --board bluepill --state chip.sim --link ttySIM",
			"fwpkg sim --board stm32f407xg --paced --fault lost-ack=3",
		},
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "board", Aliases: []string{"b"}, Usage: "simulate this `BOARD`: a name or a board file"},
			&cli.StringFlag{Name: "state", Usage: "keep the chip in `FILE`, as --port sim:FILE does"},
			&cli.StringFlag{Name: "link", Usage: "make `PATH` a link to the terminal while it is served"},
			&cli.StringSliceFlag{Name: "fault", Usage: "inject the fault `NAME[=N]`"},
			&cli.BoolFlag{Name: "paced", Usage: "take as long as the wire and the flash would"},
			&cli.BoolFlag{Name: "list-faults", Usage: "list the faults of the board's simulators, and exit"},
		},
		Required: []string{"board"},
		Run:      runSim,
	}
}

func runSim(ctx context.Context, call *cli.Call) (outcome cli.Result, err error) {
	board, err := boards.Load(call.String("board"))
	if err != nil {
		return nil, err
	}
	if call.Bool("list-faults") {
		return newFaultList(board), nil
	}
	options := sim.Options{StateFile: call.String("state"), Faults: call.StringSlice("fault"), Paced: call.Bool("paced")}
	if at := slices.IndexFunc(board.Protocols, boards.Protocol.Serial); at >= 0 {
		options.Protocol = board.Protocols[at]
	}
	chip, err := sim.New(board, options)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, chip.Close()) }()
	terminal, err := chip.Serve()
	if err != nil {
		return nil, err
	}
	defer terminal.Close()
	if link := call.String("link"); link != "" {
		if err := linkTerminal(terminal.Path(), link); err != nil {
			return nil, err
		}
		defer os.Remove(link)
	}
	if err := call.PrintNow(servedChip{terminal.Path(), chip.Board().Name, chip.UniqueID(), true}); err != nil {
		return nil, err
	}
	call.Notef("serving a simulated %s; Ctrl-C ends it", chip.Board().Name)
	select {
	case <-ctx.Done():
	case <-terminal.Done():
		call.Notef("the simulated cable was pulled")
	}
	stats := chip.Stats()
	call.Warn(stats.Violations...)
	call.Notef("%s, %s erased, %s written, %s read; modelled time %v on the wire and %v in the flash",
		cli.Count(stats.Commands, "command"), cli.Count(stats.SectorsErased, "sector"),
		region.FormatSize(uint64(stats.BytesWritten)), region.FormatSize(uint64(stats.BytesRead)),
		stats.Wire.Round(time.Millisecond), stats.Busy.Round(time.Millisecond))
	return nil, nil
}

// linkTerminal replaces only the link that a killed simulator left behind: one
// that dangles, or whose terminal's name has come round to this one.
func linkTerminal(terminal, link string) error {
	if target, err := os.Readlink(link); err == nil && strings.HasPrefix(target, "/dev/") {
		if _, err := os.Stat(target); target == terminal || errors.Is(err, fs.ErrNotExist) {
			_ = os.Remove(link) // if it stays, making the new one says so
		}
	}
	err := os.Symlink(terminal, link)
	if errors.Is(err, fs.ErrExist) {
		return problem.BadInput("exists", "%s already exists", link).WithHint("give --link a path that is free")
	}
	return err
}

type servedChip struct {
	Port      string `json:"port"`
	Board     string `json:"board"`
	UniqueID  string `json:"unique_id"`
	Simulated bool   `json:"simulated"`
}

func (s servedChip) Render(out *cli.Printer) { out.Linef("%s", s.Port) }

type faultList struct {
	Protocols []protocolFaults `json:"protocols"`
}

type protocolFaults struct {
	Protocol boards.Protocol `json:"protocol"`
	Faults   []sim.Fault     `json:"faults"`
}

func newFaultList(board *boards.Board) faultList {
	var list faultList
	for _, protocol := range board.Protocols {
		list.Protocols = append(list.Protocols, protocolFaults{protocol, sim.Faults(protocol)})
	}
	return list
}

func (l faultList) Render(out *cli.Printer) {
	for _, group := range l.Protocols {
		out.Linef("protocol=%s", group.Protocol)
		var rows [][]string
		for _, fault := range group.Faults {
			name := fault.Name
			if fault.Default != 0 {
				name += fmt.Sprintf("[=%d]", fault.Default)
			}
			rows = append(rows, []string{name, fault.Description})
		}
		out.Table("  ", rows)
	}
}
