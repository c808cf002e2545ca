package cli

import (
	"slices"
	"strconv"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/internal/suggest"
)

// endOfFlags makes every later word an argument.
const endOfFlags = "--"

// flagWord is a word such as "--port=COM3", taken apart.
type flagWord struct {
	name, value string
	hasValue    bool
}

func parseFlagWord(word string) (flagWord, bool) {
	if len(word) < 2 || word[0] != '-' || word == endOfFlags {
		return flagWord{}, false
	}
	name, value, hasValue := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
	return flagWord{name, value, hasValue}, true
}

// hasSwitch reports whether a flag without a value is turned on.
func hasSwitch(words []string, names ...string) bool {
	for _, word := range words {
		if word == endOfFlags {
			break
		}
		if flag, ok := parseFlagWord(word); ok && slices.Contains(names, flag.name) {
			on, _ := strconv.ParseBool(flag.value)
			return on || !flag.hasValue
		}
	}
	return false
}

// splitCommand takes the command's name out of words. Only the flags that every
// command has may stand before it.
func splitCommand(words []string) (name string, rest []string, err error) {
	for i, word := range words {
		flag, isFlag := parseFlagWord(word)
		switch {
		case !isFlag:
			return word, slices.Concat(words[:i], words[i+1:]), nil
		case flag.name == "version" || flag.name == "V":
			return "version", nil, nil
		case findFlag(commonFlags(), flag.name) == nil:
			return "", nil, UsageError("unknown flag %s before the command", dashed(flag.name)).
				WithHint("put the command first, as in 'fwpkg flash --variant debug'")
		}
	}
	if hasSwitch(words, "help", "h") {
		return "help", nil, nil
	}
	return "", nil, UsageError("no command given").
		WithHint("start with 'fwpkg init FIRMWARE', or run 'fwpkg --help' for the commands")
}

// flagsFirst moves flags ahead of the arguments, where urfave/cli stops looking
// for them, and refuses the ones that it would misread in silence.
func flagsFirst(c *Command, words []string) ([]string, error) {
	known := c.allFlags()
	var flags, arguments []string
	seen := map[Flag]bool{}
	for i := 0; i < len(words); i++ {
		if words[i] == endOfFlags {
			arguments = append(arguments, words[i+1:]...)
			break
		}
		word, isFlag := parseFlagWord(words[i])
		if !isFlag {
			arguments = append(arguments, words[i])
			continue
		}
		flag := findFlag(known, word.name)
		switch {
		case flag == nil:
			return nil, unknownFlag(c, word.name)
		case !takesValue(flag):
			if _, err := strconv.ParseBool(word.value); word.hasValue && err != nil {
				return nil, UsageError("%s takes no value", dashed(word.name)).WithHint("write %s alone, or leave it out", dashed(word.name))
			}
			flags = append(flags, word.spelledAs(flag))
			continue
		case seen[flag] && !repeatable(flag):
			return nil, UsageError("%s is given twice", dashed(word.name)).WithHint("keep the one that you mean")
		case !word.hasValue && (i+1 == len(words) || strings.HasPrefix(words[i+1], "--")):
			described := describeFlag(flag)
			return nil, UsageError("%s needs a value", dashed(word.name)).WithHint("%s: %s", described.synopsis(), described.Usage)
		case !word.hasValue:
			i++
			word.value, word.hasValue = words[i], true
		}
		if err := checkValue(flag, word); err != nil {
			return nil, err
		}
		seen[flag] = true
		flags = append(flags, word.spelledAs(flag))
	}
	return slices.Concat(flags, []string{endOfFlags}, arguments), nil
}

// checkValue says what was expected, which urfave/cli's own errors do not.
func checkValue(flag Flag, word flagWord) error {
	name := dashed(word.name)
	if word.value == "" {
		// An unset shell variable must not fall back to a default.
		return UsageError("%s is empty", name).WithHint("give it a value; if that comes from a variable, check that the variable is set")
	}
	switch flag.(type) {
	case *IntFlag:
		if _, err := strconv.ParseInt(word.value, 0, 0); err != nil {
			return UsageError("%s cannot be %q", name, word.value).WithHint("write a whole number")
		}
	case *DurationFlag:
		if _, err := time.ParseDuration(word.value); err != nil {
			return UsageError("%s cannot be %q", name, word.value).WithHint("write a time with its unit, such as 500ms, 5s or 10m")
		}
	}
	return nil
}

// spelledAs uses the flag's main name, since urfave/cli refuses a mix of its names.
func (w flagWord) spelledAs(flag Flag) string {
	if w.hasValue {
		return "--" + flag.Names()[0] + "=" + w.value
	}
	return "--" + flag.Names()[0]
}

func unknownFlag(c *Command, name string) error {
	var names []string
	for _, flag := range c.allFlags() {
		names = append(names, flag.Names()[0])
	}
	unknown := UsageError("%s has no flag %s", c.Name, dashed(name))
	if nearest := suggest.Nearest(name, names); nearest != "" {
		return unknown.WithHint("did you mean %s?", dashed(nearest))
	}
	return unknown.WithHint("run 'fwpkg %s --help' for its flags", c.Name)
}

func findFlag(flags []Flag, name string) Flag {
	for _, flag := range flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func takesValue(flag Flag) bool {
	documented, ok := flag.(urfave.DocGenerationFlag)
	return ok && documented.TakesValue()
}

func repeatable(flag Flag) bool {
	slice, ok := flag.(urfave.DocGenerationSliceFlag)
	return ok && slice.IsSliceFlag()
}

func dashed(name string) string {
	if len(name) == 1 {
		return "-" + name
	}
	return "--" + name
}
