package cli

import (
	"embed"

	"github.com/fwpkg/fwpkg/internal/suggest"
)

//go:embed shells
var shellScripts embed.FS

// Shells names those that have a completion script.
func Shells() []string { return []string{"bash", "zsh", "fish"} }

// CompletionScript makes a shell ask fwpkg how to finish a word.
func CompletionScript(shell string) (string, error) {
	script, err := shellScripts.ReadFile("shells/fwpkg." + shell)
	if err != nil {
		return "", UsageError("no completion for the shell %q", shell).WithHint("%s", suggest.Hint(shell, Shells()))
	}
	return string(script), nil
}
