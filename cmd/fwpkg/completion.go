package main

import (
	"context"
	"embed"

	"github.com/fwpkg/fwpkg/internal/suggest"
)

//go:embed shells
var shellScripts embed.FS

func shellNames() []string { return []string{"bash", "zsh", "fish"} }

func completionCommand() *command {
	return &command{
		name: "completion", group: groupSetup,
		summary:   "print the completion script for bash, zsh or fish",
		arguments: "SHELL", minArguments: 1, maxArguments: 1,
		description: `The script completes commands and flags, and offers boards, ports and the
variants of the project in the current folder.`,
		examples: []string{
			"fwpkg completion bash > ~/.local/share/bash-completion/completions/fwpkg",
			"fwpkg completion zsh > ~/.zfunc/_fwpkg",
			"fwpkg completion fish > ~/.config/fish/completions/fwpkg.fish",
		},
		run: func(_ context.Context, call *call) (result, error) {
			shell := call.Args().First()
			script, err := shellScripts.ReadFile("shells/fwpkg." + shell)
			if err != nil {
				return nil, usageError("no completion for the shell %q", shell).WithHint("%s", suggest.Hint(shell, shellNames()))
			}
			return completionResult{Shell: shell, Script: string(script)}, nil
		},
	}
}

type completionResult struct {
	Shell  string `json:"shell"`
	Script string `json:"script"`
}

func (c completionResult) render(out *printer) { out.text(c.Script) }
