package supply

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// shortestTrackedSecret: a shorter secret could be guessed from its
	// fingerprint, so the ledger gets none.
	shortestTrackedSecret = 16
	// mostProblems keeps a column that is wrong throughout from filling the screen.
	mostProblems = 10
)

// check reports each bad row's first problem, and indexes the columns.
func (t *table) check(product Product, mayQuote bool) error {
	byRow := make([]error, len(t.rows))
	for i := range t.columns {
		t.checkColumn(&t.columns[i], byRow, mayQuote)
	}
	var problems []error
	bad := 0
	for i, err := range byRow {
		if err == nil {
			values := map[string]string{}
			for _, c := range t.columns {
				values[c.name] = t.rows[i].cells[c.index]
			}
			err = fits(product, values)
		}
		if err != nil {
			if bad++; bad <= mostProblems {
				problems = append(problems, problem.Within(fmt.Sprintf("%s:%d", t.path, t.rows[i].line), err))
			}
		}
	}
	if bad > mostProblems {
		problems = append(problems, problem.BadInput("bad-csv", "%s has %d more bad rows", t.path, bad-mostProblems))
	}
	return errors.Join(problems...)
}

func (t *table) checkColumn(c *column, byRow []error, mayQuote bool) {
	values := make([]string, len(t.rows))
	for i, row := range t.rows {
		values[i] = row.cells[c.index]
	}
	damage := newDamageFinder(values, !c.shared)
	rowOf := map[string]int{}
	for i, value := range values {
		subject := "the " + c.name
		if mayQuote {
			subject += fmt.Sprintf(" %q", value)
		}
		err := checkCell(subject, value, damage)
		fingerprint := ledger.Fingerprint(value)
		if earlier, isRepeat := rowOf[fingerprint]; !isRepeat {
			rowOf[fingerprint] = i
		} else if err == nil && !c.shared {
			err = problem.BadInput("duplicate-row", "%s is on line %d too", subject, t.rows[earlier].line).
				WithHint("remove one of the rows, or say --shared %s if units may have it in common", c.name)
		}
		if byRow[i] == nil {
			byRow[i] = err
		}
	}
	isGuessable := c.secret && slices.ContainsFunc(values, func(value string) bool { return len(value) < shortestTrackedSecret })
	if !c.shared && !isGuessable {
		c.rowOf = rowOf
	}
}

func checkCell(subject, value string, damage damageFinder) error {
	switch harm := damage.find(value); {
	case value == "":
		return problem.BadInput("bad-csv", "%s is empty", subject).WithHint("fill the cell, or remove the row")
	case isLegacyText(value):
		return problem.BadInput("bad-csv", "%s is not UTF-8", subject).WithHint(`save the sheet as "CSV UTF-8"`)
	case hasControl(value):
		return problem.BadInput("bad-csv", "%s has a line break or a control character in it", subject).WithHint("retype the cell, and check the quotes in its row")
	case harm != "":
		return problem.BadInput("mangled-value", "%s %s", subject, harm).
			WithHint("go back to the original list, and import the column into the spreadsheet as text")
	}
	return nil
}
