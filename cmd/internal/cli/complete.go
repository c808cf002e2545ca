package cli

import (
	"context"
	"strings"
)

// completeCommand is what the shell scripts call, with the words typed so far.
const completeCommand = "__complete"

// candidates are the ways to finish a word. With none, the shell offers files.
type candidates struct {
	Words []string `json:"words"`
}

func (c candidates) Render(out *Printer) {
	for _, word := range c.Words {
		out.Linef("%s", word)
	}
}

// complete finishes the last of words. They follow endOfFlags, so that a typed
// --json or --help is not taken for ours.
func (p Program) complete(ctx context.Context, words []string) candidates {
	if len(words) < 2 {
		return candidates{}
	}
	typed, current := words[1:len(words)-1], words[len(words)-1]
	var matching candidates
	for _, word := range p.offers(ctx, typed, current) {
		if strings.HasPrefix(word, current) {
			matching.Words = append(matching.Words, word)
		}
	}
	return matching
}

func (p Program) offers(ctx context.Context, typed []string, current string) []string {
	name, rest, err := splitCommand(typed)
	if err != nil || name == "help" {
		var names []string
		for _, c := range p.overview().Commands {
			names = append(names, c.Name)
		}
		return names
	}
	chosen, err := p.Find(name)
	if err != nil {
		return nil
	}
	flags := chosen.allFlags()
	if flag := flagAwaitingValue(flags, rest); flag != nil {
		return p.FlagValues(ctx, flag.Names()[0])
	}
	if word, isFlag := parseFlagWord(current); isFlag && word.hasValue {
		var joined []string
		for _, value := range p.FlagValues(ctx, word.name) {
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
	return chosen.ArgumentValues
}

func flagAwaitingValue(flags []Flag, typed []string) Flag {
	if len(typed) == 0 {
		return nil
	}
	word, isFlag := parseFlagWord(typed[len(typed)-1])
	if flag := findFlag(flags, word.name); isFlag && !word.hasValue && flag != nil && takesValue(flag) {
		return flag
	}
	return nil
}

// Words gives the values of a string type as plain words.
func Words[Word ~string](words ...Word) []string {
	plain := make([]string, len(words))
	for i, word := range words {
		plain[i] = string(word)
	}
	return plain
}
