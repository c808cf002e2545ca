package supply

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// mostProblems keeps a column that is wrong throughout from filling the screen.
const mostProblems = 10

// check reports each bad row's first problem, and indexes the rows.
func (t *table) check(s *Supply, mayQuote bool) error {
	byRow := make([]error, len(t.rows))
	t.rowOfClaim = map[ledger.Claim]int{}
	for i := range t.columns {
		t.checkColumn(s, &t.columns[i], byRow, mayQuote)
	}
	var problems []error
	bad := 0
	for i, err := range byRow {
		if err == nil {
			err = fits(s.product, t.valuesOf(t.rows[i]))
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

func (t *table) checkColumn(s *Supply, c *column, byRow []error, mayQuote bool) {
	values := make([]string, len(t.rows))
	for i, row := range t.rows {
		values[i] = row.cells[c.index]
	}
	damage := newDamageFinder(values, !c.shared)
	if !c.shared {
		c.rowOf = map[string]int{}
	}
	for i, value := range values {
		subject := "the " + c.name
		if mayQuote {
			subject += fmt.Sprintf(" %q", value)
		}
		err := checkCell(subject, value, damage)
		if other := t.index(s, c, i); err == nil && other != i {
			err = problem.BadInput("duplicate-row", "%s is on line %d too", subject, t.rows[other].line).
				WithHint("remove one of the rows, or say --shared %s if units may have it in common", c.name)
		}
		if byRow[i] == nil {
			byRow[i] = err
		}
	}
}

// index returns another row that has the same text or bytes as row i in a column, or else i.
func (t *table) index(s *Supply, c *column, i int) int {
	if c.shared {
		return i
	}
	other := firstWith(c.rowOf, ledger.Fingerprint(t.rows[i].cells[c.index]), i)
	for _, claim := range s.fields.claims(c.name, t.valuesOf(t.rows[i]), s.isSecret) {
		if first := firstWith(t.rowOfClaim, claim, i); first != i {
			other = first
		}
	}
	return other
}

func firstWith[Key comparable](rowOf map[Key]int, key Key, i int) int {
	if first, isThere := rowOf[key]; isThere {
		return first
	}
	rowOf[key] = i
	return i
}

// checkTracked refuses a row of which the ledger would keep nothing, so that every unit would get it.
func (t *table) checkTracked(isSecret func(string) bool, rows ...row) error {
	for _, row := range rows {
		if !slices.ContainsFunc(t.columns, func(c column) bool {
			return !c.shared && !ledger.Holding{Value: row.cells[c.index], Secret: isSecret(c.name)}.IsGuessable()
		}) {
			return problem.BadInput("bad-csv", "%s:%d: the row cannot be told apart from others: each value in use is shared, or a secret of under %d characters",
				t.path, row.line, ledger.ShortestTrackedSecret).
				WithHint("add a column with a value of its own for each unit, such as the serial number, and use it in the package")
		}
	}
	return nil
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
