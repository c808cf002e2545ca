package supply

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const fileSource = "the file "

// table gives each unit one row of a CSV file. A row is known by its values,
// not its place, so the file may be sorted or extended between runs.
type table struct {
	*sheet
	path    string
	columns []column
	// rowOfClaim finds a row by the bytes of one of its values.
	rowOfClaim map[ledger.Claim]int

	mu sync.Mutex
	// free lists the rows not yet seen taken, for real units (false) and for
	// simulated ones (true), which only borrow theirs.
	free map[bool][]int
}

// column is a column that the package uses. The others are never looked at.
type column struct {
	name   string
	index  int
	shared bool
	// rowOf finds a row by fingerprint. It is nil for a shared column.
	rowOf map[string]int
}

func (s *Supply) readTable(path string, settings Settings) (*table, error) {
	sheet, err := readSheet(path, s.product.UnitNames())
	if err != nil {
		return nil, err
	}
	if len(sheet.rows) == 0 {
		return nil, problem.BadInput("bad-csv", "%s has a header and no rows", path).WithHint("check that the right sheet was saved")
	}
	t := &table{sheet: sheet, path: path}
	for _, name := range s.product.UnitNames() {
		index := slices.Index(t.headings, heading(name))
		if index < 0 {
			continue
		}
		if slices.Contains(t.headings[index+1:], heading(name)) {
			return nil, problem.BadInput("bad-csv", "%s has two columns named %s", path, name).WithHint("rename one of them")
		}
		t.columns = append(t.columns, column{name: name, index: index, shared: slices.Contains(settings.Shared, name)})
	}
	if err := t.check(s, false); err != nil {
		// A slipped row may hold a secret in any cell, so with secrets none is quoted.
		if len(settings.Secret)+len(s.secrets) > 0 || settings.MayKnowSecrets != nil && settings.MayKnowSecrets() {
			return nil, err
		}
		return nil, t.check(s, true)
	}
	all := make([]int, len(t.rows))
	for i := range all {
		all[i] = i
	}
	t.free = map[bool][]int{false: all, true: slices.Clone(all)}
	return t, t.checkTracked(s.isSecret, t.rows...)
}

func (t *table) valuesOf(row row) map[string]string {
	values := make(map[string]string, len(t.columns))
	for _, c := range t.columns {
		values[c.name] = row.cells[c.index]
	}
	return values
}

// skipUsed keeps the first unit from making other stations wait while it looks for a free row.
func (t *table) skipUsed(ctx context.Context, records *ledger.Ledger) error {
	used := map[bool][]bool{false: make([]bool, len(t.rows)), true: make([]bool, len(t.rows))}
	note := func(i int, isHere, isLent bool) {
		if isHere {
			used[true][i], used[false][i] = true, used[false][i] || !isLent
		}
	}
	for _, c := range t.columns {
		err := records.EachTaken(ctx, c.name, func(fingerprint string, isLent bool) {
			i, isHere := c.rowOf[fingerprint]
			note(i, isHere, isLent)
		})
		if err != nil {
			return err
		}
	}
	spaces := map[string]bool{}
	for claim := range t.rowOfClaim {
		spaces[claim.Space] = true
	}
	for space := range spaces {
		err := records.EachClaimed(ctx, space, func(fingerprint string, isLent bool) {
			i, isHere := t.rowOfClaim[ledger.Claim{Space: space, Fingerprint: fingerprint}]
			note(i, isHere, isLent)
		})
		if err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for isSimulated, free := range t.free {
		t.free[isSimulated] = slices.DeleteFunc(free, func(i int) bool { return used[isSimulated][i] })
	}
	return nil
}

func (t *table) draw(d *drawing) error {
	for _, c := range t.columns {
		if held, ok := d.pool.Held(c.name); ok && !c.shared && held.Fingerprint != "" {
			i, isHere := c.rowOf[held.Fingerprint]
			owner, err := t.owner(d, t.rows[i])
			if err != nil {
				return err
			}
			return t.give(d, t.rows[i], isHere && owner != ledger.AnotherUnit)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	// A row leaves the list only once it is seen taken: this transaction may yet fail.
	for kind := d.pool.IsSimulated(); len(t.free[kind]) > 0; t.free[kind] = t.free[kind][1:] {
		row := t.rows[t.free[kind][0]]
		if owner, err := t.owner(d, row); err != nil {
			return err
		} else if owner != ledger.Nobody {
			continue
		}
		if err := t.checkTracked(d.isSecret, row); err != nil { // another station may have made a name secret
			return err
		}
		d.limit(int64(len(t.free[kind]) - 1))
		return t.give(d, row, true)
	}
	return problem.Refused(CodeExhausted, "all %d rows of %s are used up", len(t.rows), t.path).WithHint("add rows, and start the station again")
}

// owner finds who has any of the row's values that the unit still needs.
func (t *table) owner(d *drawing, row row) (owner ledger.Owner, err error) {
	for _, c := range t.columns {
		if _, isOwn := d.pool.Held(c.name); !c.shared && !isOwn {
			one, err := d.pool.Owner(t.holding(d, c, row))
			if owner = max(owner, one); err != nil {
				return owner, err
			}
		}
	}
	return owner, nil
}

// give prefers what the ledger says that the unit holds, and takes the rest,
// which includes every secret, from its row if that is in the file.
func (t *table) give(d *drawing, row row, hasRow bool) error {
	for _, c := range t.columns {
		holding := t.holding(d, c, row)
		held, isHeld := d.pool.Held(c.name)
		switch {
		case isHeld && !held.Secret:
			holding.Value = held.Value
		case !hasRow, isHeld && held.Fingerprint != "" && held.Fingerprint != ledger.Fingerprint(holding.Value):
			return earlierValueLost(c.name)
		}
		if isHeld && !c.shared {
			d.warnIfForeign(held, !hasRow && (held.Series != "" || held.Source != "" && !strings.HasPrefix(held.Source, fileSource)))
		}
		if err := d.give(holding); err != nil {
			return err
		}
	}
	return nil
}

func (t *table) holding(d *drawing, c column, row row) ledger.Holding {
	holding := ledger.Holding{Name: c.name, Value: row.cells[c.index]}
	if !c.shared {
		holding = d.unique(c.name, holding.Value, t.valuesOf(row))
	}
	holding.Source, holding.IsScarce = fileSource+filepath.Base(t.path), true
	return holding
}

func earlierValueLost(name string) error {
	return problem.Refused("earlier-value-lost", "this chip was given its %s from a source that the station does not have", name).
		WithHint("start the station with the file that this unit was first flashed from, or let it have a new row with 'fwpkg units --release VALUE'")
}
