package ledger

import (
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// formerMark is what another ledger has left beside this one's file, as happens
// when that was moved, deleted or emptied. It lasts until this one gives out a value.
func (l *Ledger) formerMark() (m mark, isThere bool) {
	if l.file() == "" {
		return mark{}, false
	}
	m, err := loadMark(l.file() + markSuffix)
	return m, err == nil && m.Attempt != "" && m.LedgerID != l.id
}

// CheckReplacesNone warns of a file that stands where another ledger was.
func (l *Ledger) CheckReplacesNone() error {
	if m, isThere := l.formerMark(); isThere {
		return fmt.Errorf("another ledger was here before, with %s; this one may give out its values again", m.describe())
	}
	return nil
}

// checkNoRepeat keeps from a real unit the numbers that the former ledger gave
// to real ones. A pattern with a further part, such as the day, may well count anew.
func (l *Ledger) checkNoRepeat(a Attempt, given []Holding) error {
	m, isThere := l.formerMark()
	if !isThere || !m.HasRealUnits || a.Simulated {
		return nil
	}
	for _, h := range given {
		for _, c := range m.Counters {
			if c.Name == h.Name && c.Series == h.Series && strings.Count(c.Series, "{") == 1 && c.First <= h.Number && h.Number <= c.Number {
				return problem.Refused(CodeBehind, "the ledger %s stands in the place of another, which gave out the %s numbers %d to %d", l.name, c.Name, c.First, c.Number).
					WithHint("put that ledger back, or --start above those numbers; to give them out again, delete %s", l.name+markSuffix)
			}
		}
	}
	return nil
}
