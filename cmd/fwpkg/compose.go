package main

import (
	"context"
	"fmt"
	"io"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/convert"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func composeCommand() *cli.Command {
	return &cli.Command{
		Name: "compose", Aliases: []string{"merge", "convert"}, Group: groupBuild,
		Summary:   "merge packages and firmware files into one file, in any format",
		Arguments: "[X...]", MaxArguments: cli.ManyArguments,
		Description: `Each X is a package, a deployment or a firmware file; FILE@ADDRESS places a raw
binary. Equal bytes may overlap, differing bytes are refused, and the first
entry point wins. The output's name gives its format: .hex, .srec, .txt
(TI-TXT), .bin, .dfu (DfuSe), .dfu.bin (suffixed DFU) or .uf2.

The merged image is cropped, then filled, then moved, so --range and --exclude
count in the inputs' addresses. A flat binary is exactly as long as --range.`,
		Examples: []string{
			"fwpkg compose --variant release -o blinky.hex",
			"fwpkg merge boot.hex app.bin@0x08004000 -o all.srec",
			"fwpkg convert app.elf -o app.bin --range 0x08000000+64K --fill 0xFF",
			"fwpkg convert app.elf -o app.uf2 --family rp2040",
		},
		Flags:    append(composeFlags(), firmwareFlags()...),
		Required: []string{"output"},
		Run:      runCompose,
	}
}

func runCompose(ctx context.Context, call *cli.Call) (cli.Result, error) {
	path := call.String("output")
	options, err := composeOptions(call, path)
	if err != nil {
		return nil, err
	}
	loader, err := newLoader(call)
	if err != nil {
		return nil, err
	}
	if loader.Read.Format, err = cli.Parsed(call, "input-format", hex.ParseFormat); err != nil {
		return nil, err
	}
	operands, err := loader.Use(ctx, call.Args().Slice()...)
	if err != nil {
		return nil, err
	}
	output, err := convert.Prepare(operands, options)
	if err != nil {
		return nil, err
	}
	call.Warn(output.Warnings...)
	err = outfile.Write(ctx, path, call.Stdout(), func(to io.Writer) error { return hex.Write(to, output.Image, output.Write) })
	if err != nil {
		return nil, err
	}
	call.Note(output.Notes...)
	if path == outfile.Stdout {
		return nil, nil
	}
	return describeComposed(path, output, call.WantsJSON()), nil
}

type composeResult struct {
	Path     string        `json:"path"`
	Format   hex.Format    `json:"format"`
	Size     uint64        `json:"size"`
	Segments []report.Span `json:"segments"`
	Entry    *uint64       `json:"entry,omitempty"`
	SHA256   string        `json:"sha256"`

	ranges region.Set
}

// describeComposed tells of the data as it lies in the file, fill included.
func describeComposed(path string, output *convert.Output, detailed bool) composeResult {
	ranges := hex.Extent(output.Image, output.Write)
	described := composeResult{Path: path, Format: output.Write.Format, Size: ranges.Len(), ranges: ranges}
	if !detailed {
		return described
	}
	described.Segments = spans(ranges)
	filled := output.Image.Clone()
	for _, r := range ranges {
		_ = filled.Fill(r, output.Write.FillByte()) // cannot fail: as much has been written
	}
	if entry, ok := filled.Entry(); ok && described.Format.HasEntry() {
		described.Entry = &entry
	}
	described.SHA256 = fmt.Sprintf("%x", filled.SHA256())
	return described
}

func (r composeResult) Render(out *cli.Printer) {
	switch len(r.ranges) {
	case 0:
		out.Linef("wrote %s: %s, no data", r.Path, r.Format.Title())
	case 1:
		out.Linef("wrote %s: %s, %s at %v", r.Path, r.Format.Title(), region.FormatSize(r.Size), r.ranges[0])
	default:
		out.Linef("wrote %s: %s, %s in %s within %v", r.Path, r.Format.Title(), region.FormatSize(r.Size), cli.Count(len(r.ranges), "segment"), r.ranges.Bounds())
	}
}
