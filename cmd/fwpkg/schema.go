package main

import (
	"context"
	"encoding/json"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/deploy"
)

func schemaCommand() *cli.Command {
	return &cli.Command{
		Name: "schema", Group: groupSetup,
		Summary: "print the JSON Schema of fwpkg.json",
		Description: `Save it beside a source and name it there as "$schema", and an editor will
complete and check the source as you type.`,
		Examples: []string{"fwpkg schema > fwpkg.schema.json"},
		Run: func(context.Context, *cli.Call) (cli.Result, error) {
			return schemaResult{json.RawMessage(deploy.Schema())}, nil
		},
	}
}

// schemaResult is the same document with and without --json.
type schemaResult struct{ json.RawMessage }

func (s schemaResult) Render(out *cli.Printer) { out.Text(string(s.RawMessage)) }
