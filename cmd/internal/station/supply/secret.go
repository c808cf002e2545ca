package supply

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// secretNames are those that a field or a setting marks. The ledger may know more.
func secretNames(readings []trace.Reading, names, marked []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return !slices.ContainsFunc(marked, func(secret string) bool { return heading(secret) == heading(name) }) &&
			!slices.ContainsFunc(readings, func(r trace.Reading) bool { return r.Secret && slices.Contains(r.UnitNames(), name) })
	})
}

func (s *Supply) isSecret(name string) bool { return slices.Contains(s.secrets, name) }

var shownBytes = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(expected|found)( [0-9A-F]{2}\b)+|( [0-9A-F]{2}\b){2,}`)
})

// concealed is an error with other words. Its code and hint are the cause's.
type concealed struct {
	message string
	cause   *problem.Error
}

func (c concealed) Error() string { return c.message }
func (c concealed) Unwrap() error { return c.cause }

// Conceal is ConcealText for an error.
func (s *Supply) Conceal(err error, values Values) error {
	if err == nil {
		return nil
	}
	return concealed{s.ConcealText(err.Error(), values), problem.From(err)}
}

// ConcealText takes a unit's secrets out of a message, also where they are cut short or
// respelt. If there are any, it takes out the bytes that a failed comparison shows too.
func (*Supply) ConcealText(message string, values Values) string {
	for _, name := range values.secrets {
		if value := values.ByName[name]; value != "" {
			message = hideEchoes(strings.ReplaceAll(message, value, ledger.Hidden), value)
			message = shownBytes().ReplaceAllString(message, "$1 (hidden)")
		}
	}
	return message
}
