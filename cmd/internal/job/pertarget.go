package job

import (
	"cmp"
	"maps"
	"regexp"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// PerTarget is a setting for each chip by name. The key "" is for all others.
type PerTarget map[string]string

// A port such as "sim,chip=uno" has an equals sign too, but after a comma or colon.
var targetPrefix = regexp.MustCompile(`^([\w.-]+)=(.+)$`)

// ParsePerTarget reads the values of a repeatable flag, each VALUE or TARGET=VALUE.
func ParsePerTarget(flag string, values []string) (PerTarget, error) {
	settings := PerTarget{}
	for _, value := range values {
		target := ""
		if match := targetPrefix.FindStringSubmatch(value); match != nil {
			target, value = match[1], match[2]
		}
		if earlier, repeated := settings[target]; repeated {
			return nil, problem.BadInput("usage", "%s is given twice for one chip: %s and %s", flag, earlier, value).
				WithHint("for several chips write %s TARGET=VALUE for each", flag)
		}
		settings[target] = value
	}
	return settings, nil
}

// For gives a target's setting, or "" if it has none.
func (p PerTarget) For(target string) string { return cmp.Or(p[target], p[""]) }

func (p PerTarget) check(flag string, targets []string) error {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if name != "" && !slices.Contains(targets, name) {
			return problem.BadInput("usage", "%s names the target %q, which has no firmware here", flag, name).
				WithHint("%s", suggest.Hint(name, targets))
		}
	}
	return nil
}
