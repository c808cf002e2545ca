package supply

import (
	"regexp"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/internal/base/problem"
	"github.com/fwpkg/fwpkg/internal/ledger"
)

var comparedBytes = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?i)(expected|found)( [0-9A-F]{2}\b)+`) })

// concealed is an error with other words. Its code and hint are the cause's.
type concealed struct {
	message string
	cause   *problem.Error
}

func (c concealed) Error() string { return c.message }
func (c concealed) Unwrap() error { return c.cause }

// Conceal takes a unit's secrets out of an error. Where there are any, it also
// takes out the bytes that a failed comparison shows, which may be part of one.
func (s *Supply) Conceal(err error, values Values) error {
	if err == nil {
		return nil
	}
	message := err.Error()
	for _, table := range s.tables {
		for _, column := range table.columns {
			if value := values.ByName[column.name]; column.secret && value != "" {
				message = strings.ReplaceAll(message, value, ledger.Hidden)
				message = comparedBytes().ReplaceAllString(message, "$1 (hidden)")
			}
		}
	}
	return concealed{message, problem.From(err)}
}
