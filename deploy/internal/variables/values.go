package variables

import (
	"errors"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy/internal/git"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

var variableNames = []string{
	"id", "name", "version", "version.major", "version.minor", "version.patch", "variant",
	"scm.repository", "scm.baseline", "git.commit", "git.short", "git.dirty", "git.version", "git.remote", "time",
	"env.NAME", "var.NAME", "unit.NAME",
}

// errReported stands for a problem that is reported at another value.
var errReported = errors.New("reported elsewhere")

// lookUp gives a variable's value. Each is worked out once, and only if it is used.
func (e *Expander) lookUp(name string) (string, error) {
	if known, found := e.known[name]; found {
		return known.text, known.err
	}
	text, err := e.evaluate(name)
	if err == nil && !utf8.ValidString(text) {
		err = problem.BadInput("bad-encoding", "${%s} is not UTF-8", name).WithHint("set it from a UTF-8 terminal or file")
	}
	e.known[name] = answer{text, err}
	return text, err
}

func (e *Expander) evaluate(name string) (string, error) {
	switch name {
	case "id", "name", "version", "variant":
		return e.own(name, e.doc.Root.Get(name), errReported)
	case "version.major", "version.minor", "version.patch":
		return e.versionPart(name)
	case "time":
		return e.time()
	}
	switch group, key, _ := strings.Cut(name, "."); {
	case key == "":
	case group == "git" && slices.Contains(variableNames, name):
		return e.git(key)
	case group == "scm":
		return e.scm(name, key)
	case group == "env" && strings.HasPrefix(strings.ToUpper(key), "FWPKG_BOOT_KEY"):
		return "", problem.Refused("private-key", "${%s} would put a secret into the package", name).WithHint("remove it; signing finds the key by itself")
	case group == "env":
		if text, set := os.LookupEnv(key); set {
			return text, nil
		}
		return "", problem.BadInput("unknown-variable", "the environment variable %s is not set", key).WithHint("export it before stamping")
	case group == "var":
		return e.given(key)
	}
	return "", problem.BadInput("unknown-variable", "unknown variable ${%.80s}", name).
		WithHint("%s; $${ gives a literal ${", strings.TrimSuffix(suggest.Hint(name, variableNames), "?"))
}

// own is the value of a variable that the source itself defines.
func (e *Expander) own(name string, v *jsondoc.Value, ifAbsent error) (string, error) {
	if v == nil {
		return "", ifAbsent
	}
	if first := slices.Index(e.expanding, v); first >= 0 {
		var path []string
		for _, step := range e.expanding[first:] {
			path = append(path, step.Key)
		}
		return "", problem.BadInput("circular-variable", "${%s} depends on itself: %s -> %s", name, strings.Join(path, " -> "), v.Key).
			WithHint("give one of them a plain value")
	}
	if e.expand(v, false); e.failed[v] || v.Kind != jsondoc.String {
		return "", errReported
	}
	return v.Text, nil
}

func (e *Expander) scm(name, key string) (string, error) {
	absent := problem.BadInput("unknown-variable", "${%s} is used, but \"scm\" has no %q", name, key).
		WithHint("add it, or use ${git.commit} or ${git.remote}")
	text, err := e.own(name, e.doc.Root.Get("scm").Get(key), absent)
	if err != nil || key != "repository" {
		return text, err
	}
	if text, err = git.Link(text); err != nil {
		return "", errReported
	}
	return text, nil
}

func (e *Expander) versionPart(name string) (string, error) {
	text, err := e.own(name, e.doc.Root.Get("version"), errReported)
	if err != nil {
		return "", err
	}
	version, err := semver.StrictNewVersion(text)
	if err != nil {
		return "", errReported
	}
	parts := map[string]uint64{"version.major": version.Major(), "version.minor": version.Minor(), "version.patch": version.Patch()}
	return strconv.FormatUint(parts[name], 10), nil
}

func (e *Expander) given(key string) (string, error) {
	if text, set := e.set[key]; set {
		return text, nil
	}
	err := problem.BadInput("unknown-variable", "${var.%s} has no value", key)
	if nearest := suggest.Nearest(key, slices.Sorted(maps.Keys(e.set))); nearest != "" {
		return "", err.WithHint("pass --set %s=VALUE; you set %q", key, nearest)
	}
	return "", err.WithHint("pass --set %s=VALUE", key)
}

// time is in Unix seconds, and as reproducible as the circumstances allow.
func (e *Expander) time() (string, error) {
	if epoch := strings.TrimSpace(os.Getenv("SOURCE_DATE_EPOCH")); epoch != "" {
		seconds, err := strconv.ParseUint(epoch, 10, 63)
		if err != nil {
			return "", problem.BadInput("bad-value", "SOURCE_DATE_EPOCH is %q, which is not a number of seconds", epoch).
				WithHint("set it as `date +%%s` prints it")
		}
		return strconv.FormatUint(seconds, 10), nil
	}
	if e.checkout.Exists() {
		if seconds, err := e.checkout.CommitTime(); err == nil {
			return seconds, nil
		}
	}
	e.notes = append(e.notes, "${time} is the present time, so each stamp differs; set SOURCE_DATE_EPOCH to fix it")
	return strconv.FormatInt(time.Now().Unix(), 10), nil
}

// Notes are what is worth knowing about the values that variables gave.
func (e *Expander) Notes() []string { return e.notes }

// Unused lists, sorted, each NAME that was set and that no ${var.NAME} asked for.
func (e *Expander) Unused() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(e.set)), func(name string) bool {
		_, used := e.known["var."+name]
		return used
	})
}
