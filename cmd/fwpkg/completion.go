package main

import (
	"context"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Group: groupSetup,
		Summary:   "print the completion script for bash, zsh or fish",
		Arguments: "SHELL", MinArguments: 1, MaxArguments: 1, ArgumentValues: cli.Shells(),
		Description: `The script completes commands and flags, and offers boards, ports and the
variants of the project in the current folder.`,
		Examples: []string{
			"fwpkg completion bash > ~/.local/share/bash-completion/completions/fwpkg",
			"fwpkg completion zsh > ~/.zfunc/_fwpkg",
			"fwpkg completion fish > ~/.config/fish/completions/fwpkg.fish",
		},
		Run: func(_ context.Context, call *cli.Call) (cli.Result, error) {
			shell := call.Args().First()
			script, err := cli.CompletionScript(shell)
			if err != nil {
				return nil, err
			}
			return completionResult{Shell: shell, Script: script}, nil
		},
	}
}

type completionResult struct {
	Shell  string `json:"shell"`
	Script string `json:"script"`
}

func (c completionResult) Render(out *cli.Printer) { out.Text(c.Script) }
