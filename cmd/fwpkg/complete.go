package main

import (
	"context"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeCommand is what the shell scripts call, with the words typed so far.
const completeCommand = "__complete"

// candidates are the ways to finish a word. With none, the shell offers files.
type candidates struct {
	Words []string `json:"words"`
}

func (c candidates) render(out *printer) {
	for _, word := range c.Words {
		out.linef("%s", word)
	}
}

// complete finishes the last of words. They follow endOfFlags, so that a typed
// --json or --help is not taken for ours.
func complete(ctx context.Context, commands []*command, words []string) candidates {
	if len(words) < 2 {
		return candidates{}
	}
	typed, current := words[1:len(words)-1], words[len(words)-1]
	var matching candidates
	for _, word := range offers(ctx, commands, typed, current) {
		if strings.HasPrefix(word, current) {
			matching.Words = append(matching.Words, word)
		}
	}
	return matching
}

func offers(ctx context.Context, commands []*command, typed []string, current string) []string {
	name, rest, err := splitCommand(typed)
	if err != nil || name == "help" {
		var names []string
		for _, c := range describeAll(commands).Commands {
			names = append(names, c.Name)
		}
		return names
	}
	chosen, err := findCommand(commands, name)
	if err != nil {
		return nil
	}
	flags := chosen.allFlags()
	if flag := flagAwaitingValue(flags, rest); flag != nil {
		return flagValues(ctx, flag.Names()[0])
	}
	if word, isFlag := parseFlagWord(current); isFlag && word.hasValue {
		var joined []string
		for _, value := range flagValues(ctx, word.name) {
			joined = append(joined, strings.TrimSuffix(current, word.value)+value)
		}
		return joined
	}
	if strings.HasPrefix(current, "-") {
		var names []string
		for _, flag := range flags {
			names = append(names, dashed(flag.Names()[0]))
		}
		return names
	}
	if chosen.name == "completion" {
		return shellNames()
	}
	return nil
}

func flagAwaitingValue(flags []cli.Flag, typed []string) cli.Flag {
	if len(typed) == 0 {
		return nil
	}
	word, isFlag := parseFlagWord(typed[len(typed)-1])
	if flag := findFlag(flags, word.name); isFlag && !word.hasValue && flag != nil && takesValue(flag) {
		return flag
	}
	return nil
}
