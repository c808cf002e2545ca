package main

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/outfile"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func traceFlag() cli.Flag {
	return &cli.StringFlag{Name: "trace", Usage: "record every exchange in this `FILE` for a bug report; it holds the firmware"}
}

// traced makes a command that has traceFlag act on it.
func traced(command *cli.Command) *cli.Command {
	run := command.Run
	command.Run = func(ctx context.Context, call *cli.Call) (cli.Result, error) {
		if !call.IsSet("trace") {
			return run(ctx, call)
		}
		path := call.String("trace")
		file, err := outfile.CreateTrace(path, namedFiles(call))
		if err != nil {
			return nil, problem.Within("--trace", err)
		}
		ctx, trace := connect.WithTrace(ctx, file)
		// The arguments are left out, since they may have a password.
		trace.Comment(cli.Program{Release: releaseVersion}.Version() + ", command " + command.Name)
		if err := trace.Err(); err != nil {
			_ = file.Close() // it has failed already
			return nil, problem.Within("--trace", err)
		}
		result, err := run(ctx, call)
		for _, failure := range problem.List(err) {
			trace.Comment("error " + failure.Code() + ": " + failure.Error())
		}
		trace.Comment("end of the trace")
		if err := cmp.Or(trace.Err(), file.Close()); err != nil {
			call.Warn("the trace is incomplete: " + err.Error())
		}
		call.Warn("the trace " + path + " holds the firmware and any per-unit secrets; share it only with those who may see them")
		return result, err
	}
	return command
}

// namedFiles is all that may be a file in the command line, such as app.bin in
// app.bin@0x100 and chip.sim in main=sim:chip.sim,paced.
func namedFiles(call *cli.Call) []string {
	texts := slices.Clone(call.Args().Slice())
	for _, flag := range call.Command.Flags {
		switch name := flag.Names()[0]; flag.(type) {
		case *cli.StringSliceFlag:
			texts = append(texts, call.StringSlice(name)...)
		case *cli.StringFlag:
			if name != "trace" {
				texts = append(texts, call.String(name))
			}
		}
	}
	files := slices.Clone(texts)
	for _, text := range append(texts, os.Getenv("FWPKG_PORT")) {
		files = append(files, strings.FieldsFunc(strings.ReplaceAll(text, "sim:", ","), func(r rune) bool { return strings.ContainsRune("=@,", r) })...)
	}
	return files
}
