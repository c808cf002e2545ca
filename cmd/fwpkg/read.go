package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	firmware "github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func readCommand() *cli.Command {
	return &cli.Command{
		Name: "read", Group: groupDevices,
		Summary: "save a board's memory to a firmware file",
		Description: `Reads the whole flash, or the ranges given, and writes them in the format that
the file's name says. The chip is left in its bootloader unless --start is given.
Without --board, the board is that of ./fwpkg.json or the one that the port says.`,
		Examples: []string{
			"fwpkg read -o backup.hex --board bluepill --port sim",
			"fwpkg read -o calibration.bin --range 0x0800FC00+1K --board stm32 --port /dev/ttyUSB0",
			"fwpkg read -o settings.eep --board mega2560",
		},
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to this `FILE`, or - for standard output"},
			&cli.StringFlag{Name: "format", Usage: "write this `FORMAT`, whatever the file's name"},
			&cli.StringSliceFlag{Name: "range", Usage: "read only `START..END` or START+LENGTH"},
			&cli.StringFlag{Name: "memory", Usage: "read this `MEMORY`: flash, or eeprom as for a .eep file"},
			startFlag(),
		}, deviceFlags()),
		Required: []string{"output"},
		Run:      runRead,
	}
}

type readResult struct {
	chipJSON
	Path     string          `json:"path"`
	Format   firmware.Format `json:"format"`
	Memory   region.Memory   `json:"memory"`
	Bytes    uint64          `json:"bytes"`
	Segments []report.Span   `json:"segments"`
	SHA256   string          `json:"sha256"`
}

func (r readResult) Render(out *cli.Printer) {
	out.Linef("read %s of %s from %s into %s", region.FormatSize(r.Bytes), r.Memory, r.chipJSON, r.Path)
}

func runRead(ctx context.Context, call *cli.Call) (cli.Result, error) {
	path := call.String("output")
	format, err := outputFormat(call, path)
	if err != nil {
		return nil, err
	}
	memory, err := outputMemory(call, path)
	if err != nil {
		return nil, err
	}
	ranges, err := rangesFlag(call, "range")
	if err != nil {
		return nil, err
	}
	access, err := readAccess(call)
	if err != nil {
		return nil, err
	}
	var project *deploy.Product
	if !call.IsSet("board") {
		loader, err := newLoader(call)
		if err != nil {
			return nil, err
		}
		if source := localSource(ctx, call, loader); source != nil {
			project = source.Product
		}
	}
	shown := call.NewProgress()
	defer shown.Stop()
	access.Progress = showPhases(shown, map[flash.Phase]string{flash.Reading: "reading"})
	outcome := readResult{Path: path, Format: format, Memory: cmp.Or(memory, region.Flash)}
	// The file is staged first, so that a wrong folder is known before a long read.
	err = outfile.Write(ctx, path, call.Stdout(), func(w io.Writer) error {
		link, err := openChip(ctx, call, access, project)
		if err != nil {
			return err
		}
		defer link.Close()
		image, err := link.Dump(ctx, outcome.Memory, ranges)
		if err == nil && call.Bool("start") {
			err = link.Session.Start(ctx)
		}
		if err != nil {
			return err
		}
		shown.Stop()
		noteReserved(call, link.Chip, outcome.Memory, image)
		sum := image.SHA256()
		outcome.chipJSON, outcome.Bytes = describeChip(link.Identity), image.Size()
		outcome.Segments, outcome.SHA256 = spans(image.Ranges()), hex.EncodeToString(sum[:])
		return firmware.Write(w, image, firmware.WriteOptions{Format: format})
	})
	if err != nil || path == outfile.Stdout {
		return nil, err
	}
	return outcome, nil
}

// noteReserved tells how to get a file that flash will take back.
func noteReserved(call *cli.Call, chip flash.Chip, space region.Memory, image *firmware.Image) {
	for _, memory := range chip.Memories {
		for _, reserved := range memory.Reserved {
			if memory.Space == space && image.Ranges().Overlaps(reserved.Range) {
				call.Notef("the file includes %s; to flash it back, cut that out with 'fwpkg compose --exclude %s'", reserved.Name, reserved.Range)
			}
		}
	}
}
