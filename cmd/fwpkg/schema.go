package main

import (
	"context"
	"encoding/json"

	"github.com/fwpkg/fwpkg/deploy"
)

func schemaCommand() *command {
	return &command{
		name: "schema", group: groupSetup,
		summary: "print the JSON Schema of fwpkg.json",
		description: `Save it beside a source and name it there as "$schema", and an editor will
complete and check the source as you type.`,
		examples: []string{"fwpkg schema > fwpkg.schema.json"},
		run: func(context.Context, *call) (result, error) {
			return schemaResult{json.RawMessage(deploy.Schema())}, nil
		},
	}
}

// schemaResult is the same document with and without --json.
type schemaResult struct{ json.RawMessage }

func (s schemaResult) render(out *printer) { out.text(string(s.RawMessage)) }
