package supply

import (
	"context"
	"slices"
	"sync"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// table gives each unit one row of a CSV file. A row is known by its values,
// not its place, so the file may be sorted or extended between runs.
type table struct {
	*sheet
	path    string
	columns []column

	mu sync.Mutex
	// free lists the rows not yet seen taken.
	free []int
}

// column is a column that the package uses. The others are never looked at.
type column struct {
	name           string
	index          int
	secret, shared bool
	// rowOf finds a row by fingerprint. It is nil if the ledger does not track the column.
	rowOf map[string]int
}

func readTable(path string, settings Settings, product Product) (*table, error) {
	sheet, err := readSheet(path, product.UnitNames())
	if err != nil {
		return nil, err
	}
	if len(sheet.rows) == 0 {
		return nil, problem.BadInput("bad-csv", "%s has a header and no rows", path).WithHint("check that the right sheet was saved")
	}
	t := &table{sheet: sheet, path: path}
	for _, name := range product.UnitNames() {
		index := slices.Index(t.headings, heading(name))
		if index < 0 {
			continue
		}
		if slices.Contains(t.headings[index+1:], heading(name)) {
			return nil, problem.BadInput("bad-csv", "%s has two columns named %s", path, name).WithHint("rename one of them")
		}
		isSecret := slices.ContainsFunc(settings.Secret, func(secret string) bool { return heading(secret) == heading(name) })
		t.columns = append(t.columns, column{name: name, index: index, secret: isSecret, shared: slices.Contains(settings.Shared, name)})
	}
	// A slipped row may hold a secret in any cell, so with secrets none is quoted.
	if err := t.check(product, len(settings.Secret) == 0); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(t.columns, func(c column) bool { return c.rowOf != nil }) {
		return nil, problem.BadInput("bad-csv", "the rows of %s cannot be told apart: each column in use is shared, or a secret of under %d characters", path, shortestTrackedSecret).
			WithHint("add a column with a value of its own for each unit, such as the serial number, and use it in the package")
	}
	for i := range t.rows {
		t.free = append(t.free, i)
	}
	return t, nil
}

func (t *table) skipUsed(ctx context.Context, records *ledger.Ledger) error {
	used := make([]bool, len(t.rows))
	for _, c := range t.columns {
		err := records.EachTaken(ctx, c.name, func(fingerprint string) {
			if i, ok := c.rowOf[fingerprint]; ok {
				used[i] = true
			}
		})
		if err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.free = slices.DeleteFunc(t.free, func(i int) bool { return used[i] })
	return nil
}

func (t *table) draw(pool *ledger.Pool, _ Unit, into *Values) error {
	for _, c := range t.columns {
		if held, ok := pool.Held(c.name); ok && c.rowOf != nil {
			i, isHere := c.rowOf[held.Fingerprint]
			taken, err := t.isTaken(pool, t.rows[i])
			if err != nil {
				return err
			}
			return t.give(pool, t.rows[i], isHere && !taken, into)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	// A row leaves the list only once it is seen taken: this transaction may yet fail.
	for ; len(t.free) > 0; t.free = t.free[1:] {
		row := t.rows[t.free[0]]
		if taken, err := t.isTaken(pool, row); err != nil {
			return err
		} else if taken {
			continue
		}
		into.limit(int64(len(t.free) - 1))
		return t.give(pool, row, true, into)
	}
	return problem.Refused(CodeExhausted, "all %d rows of %s are used up", len(t.rows), t.path).WithHint("add rows, and start the station again")
}

// isTaken reports whether another unit has any of the row's values.
func (t *table) isTaken(pool *ledger.Pool, row row) (bool, error) {
	for _, c := range t.columns {
		if _, isOwn := pool.Held(c.name); c.rowOf != nil && !isOwn {
			if taken, err := pool.IsTaken(c.name, c.holding(row).Fingerprint); taken || err != nil {
				return taken, err
			}
		}
	}
	return false, nil
}

// give prefers what the ledger says that the unit holds, and takes the rest,
// which includes every secret, from its row if that is in the file.
func (t *table) give(pool *ledger.Pool, row row, hasRow bool, into *Values) error {
	for _, c := range t.columns {
		holding := c.holding(row)
		held, isHeld := pool.Held(c.name)
		switch {
		case isHeld && !held.Secret:
			holding.Value = held.Value
		case !hasRow, isHeld && held.Fingerprint != "" && held.Fingerprint != ledger.Fingerprint(holding.Value):
			return earlierValueLost(c.name)
		}
		holding.Secret = holding.Secret || held.Secret
		if err := into.give(pool, holding); err != nil {
			return err
		}
	}
	return nil
}

func (c column) holding(row row) ledger.Holding {
	holding := ledger.Holding{Name: c.name, Value: row.cells[c.index], Secret: c.secret}
	if c.rowOf != nil {
		holding.Fingerprint = ledger.Fingerprint(holding.Value)
	}
	return holding
}
