package cli

import (
	"cmp"
	"os"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Call is one run of a command: its flags and arguments, and where to speak.
// String, Bool, Int, Duration, StringSlice, IsSet and Args read what was typed.
type Call struct {
	*urfave.Context
	*Console
	Command *Command
}

// StringOrVariable reads a flag, or else an environment variable.
func (c *Call) StringOrVariable(flag, variable string) string {
	return cmp.Or(c.String(flag), os.Getenv(variable))
}

// Pairs reads a repeatable flag of the form NAME=VALUE.
func (c *Call) Pairs(flag string) (map[string]string, error) {
	pairs := map[string]string{}
	for _, pair := range c.StringSlice(flag) {
		name, value, found := strings.Cut(pair, "=")
		if !found || name == "" {
			return nil, UsageError("--%s %s is not NAME=VALUE", flag, pair).WithHint("put a name and = before the value")
		}
		if _, repeated := pairs[name]; repeated {
			return nil, UsageError("--%s gives %s twice", flag, name).WithHint("keep the one that you mean")
		}
		pairs[name] = value
	}
	return pairs, nil
}

// Choice reads a flag that takes one of a few words. Unset, it is "".
func Choice[Word ~string](c *Call, flag string, words ...Word) (Word, error) {
	given := Word(strings.ToLower(c.String(flag)))
	if given == "" || slices.Contains(words, given) {
		return given, nil
	}
	return "", UsageError("--%s cannot be %q", flag, given).WithHint("%s", suggest.Hint(string(given), Words(words...)))
}

// Parsed reads a flag with parse. It gives the zero value for a flag that is absent.
func Parsed[T any](c *Call, name string, parse func(string) (T, error)) (value T, err error) {
	if c.IsSet(name) {
		value, err = parse(c.String(name))
	}
	return value, problem.Within("--"+name, err)
}
