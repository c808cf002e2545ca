package main

import (
	"context"
	"fmt"
	"io"

	"github.com/fwpkg/fwpkg/cmd/internal/convert"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func composeCommand() *command {
	return &command{
		name: "compose", aliases: []string{"merge", "convert"}, group: groupBuild,
		summary:   "merge packages and firmware files into one file, in any format",
		arguments: "[X...]", maxArguments: manyArguments,
		description: `Each X is a package, a deployment or a firmware file; FILE@ADDRESS places a raw
binary. Equal bytes may overlap, differing bytes are refused, and the first
entry point wins. The output's name gives its format: .hex, .srec, .txt
(TI-TXT), .bin, .dfu (DfuSe), .dfu.bin (suffixed DFU) or .uf2.

The merged image is cropped, then filled, then moved, so --range and --exclude
count in the inputs' addresses. A flat binary is exactly as long as --range.`,
		examples: []string{
			"fwpkg compose --variant release -o blinky.hex",
			"fwpkg merge boot.hex app.bin@0x08004000 -o all.srec",
			"fwpkg convert app.elf -o app.bin --range 0x08000000+64K --fill 0xFF",
			"fwpkg convert app.elf -o app.uf2 --family rp2040",
		},
		flags:    append(composeFlags(), firmwareFlags()...),
		required: []string{"output"},
		run:      runCompose,
	}
}

func runCompose(ctx context.Context, call *call) (result, error) {
	path := call.String("output")
	options, err := call.composeOptions(path)
	if err != nil {
		return nil, err
	}
	loader, err := call.loader()
	if err != nil {
		return nil, err
	}
	if loader.Read.Format, err = parsedFlag(call, "input-format", hex.ParseFormat); err != nil {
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
	call.warn(output.Warnings...)
	err = call.writeOutput(ctx, path, func(to io.Writer) error { return hex.Write(to, output.Image, output.Write) })
	if err != nil {
		return nil, err
	}
	for _, note := range output.Notes {
		call.notef("%s", note)
	}
	if path == standardOutput {
		return nil, nil
	}
	return describeComposed(path, output, call.json), nil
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

func (r composeResult) render(out *printer) {
	switch len(r.ranges) {
	case 0:
		out.linef("wrote %s: %s, no data", r.Path, r.Format.Title())
	case 1:
		out.linef("wrote %s: %s, %s at %v", r.Path, r.Format.Title(), region.FormatSize(r.Size), r.ranges[0])
	default:
		out.linef("wrote %s: %s, %s in %s within %v", r.Path, r.Format.Title(), region.FormatSize(r.Size), count(len(r.ranges), "segment"), r.ranges.Bounds())
	}
}
