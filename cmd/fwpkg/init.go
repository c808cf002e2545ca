package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/starter"
	"github.com/fwpkg/fwpkg/deploy"
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", Group: groupBuild,
		Summary:   "write a first fwpkg.json for a firmware file",
		Arguments: "[FIRMWARE]", MaxArguments: 1,
		Description: `The source has regions around the file's data, and stamps without editing.
The region app ends where the program does, so a CRC can start at "app.end".
Without FIRMWARE, the one firmware file in or below this folder is taken.
A raw binary needs its address, as in app.bin@0x08004000. The build folder of
an ESP-IDF project gives an artifact for each of its parts.`,
		Examples: []string{
			"fwpkg init build/app.elf --board bluepill",
			"fwpkg init boot.bin@0x08000000 -o bootloader.json",
		},
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: deploy.SourceName, Usage: "write to `FILE`"},
			&cli.BoolFlag{Name: "force", Usage: "replace the file if it exists"},
			&cli.StringFlag{Name: "id", Usage: "give the package this `ID`, not the firmware file's name"},
			&cli.StringFlag{Name: "board", Usage: "say that the firmware is for this `BOARD`, a name or a file"},
			&cli.StringFlag{Name: "select", Usage: "take this `IMAGE` from a file that holds several"},
		},
		Run: runInit,
	}
}

func runInit(ctx context.Context, call *cli.Call) (cli.Result, error) {
	request := starter.Request{
		Output: call.String("output"), Force: call.Bool("force"),
		ID: call.String("id"), Board: call.String("board"), Select: call.String("select"),
	}
	if err := readForInit(ctx, call, &request); err != nil {
		return nil, err
	}
	written, err := starter.Write(request)
	if err != nil {
		return nil, err
	}
	return initResult{written}, nil
}

func readForInit(ctx context.Context, call *cli.Call, request *starter.Request) (err error) {
	argument := call.Args().First()
	if argument == "" {
		if argument, err = starter.Find("."); argument == "" {
			return err
		}
	}
	operands, err := loadToView(ctx, call, argument)
	if err != nil {
		return err
	}
	request.Build = operands[0].Build
	if request.Path, request.Firmware = operands[0].Name, operands[0].File; request.Firmware == nil {
		return cli.UsageError("%s is a package or a source already, not a firmware file", argument).
			WithHint("name what the linker wrote, such as build/app.elf")
	}
	return nil
}

type initResult struct{ *starter.Written }

func (r initResult) Render(out *cli.Printer) {
	out.Linef("wrote %s: package %s, %s, %s", r.Path, r.ID, cli.Count(len(r.Regions), "region"), cli.Count(len(r.Fields), "field"))
	for _, advice := range r.Advice {
		out.Linef("  - %s", advice)
	}
	source := ""
	if r.Path != deploy.SourceName {
		source = " " + r.Path
	}
	out.Linef("see it with 'fwpkg inspect%s', and build it with 'fwpkg stamp%s'", source, source)
}
