package ledger

import (
	"context"
	"database/sql"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
)

// Filter chooses attempts. Its zero value chooses all.
type Filter struct {
	// Find is any of a unit's values or chip IDs, in any letter case.
	Find             string
	Station, Slot    string
	Package, Version string
	Order            string
	Outcome          Outcome
	// Since is included and Until is not.
	Since, Until time.Time
	// Last keeps only that many of the newest.
	Last int
}

// attemptStep is how many attempts are read at a time. The database is free
// while they are visited, so a slow reader holds up no station.
const attemptStep = 500

// Attempts visits the chosen attempts in the ledger's own order, oldest first,
// without holding them in memory.
func (l *Ledger) Attempts(ctx context.Context, filter Filter, visit func(Attempt) error) error {
	chosen, err := l.choose(ctx, filter, bySequence)
	if err != nil {
		return err
	}
	return l.each(ctx, chosen, func(a Attempt, _ int64) error { return visit(a) })
}

func (l *Ledger) each(ctx context.Context, chosen choice, visit func(a Attempt, key int64) error) error {
	known, err := readNames(ctx, l.db)
	if err != nil {
		return l.explain(ctx, "read", err)
	}
	for query, args := range chosen.steps(attemptColumns+", "+chosen.outcome+", "+string(chosen.key), attemptStep) {
		var attempts []Attempt
		var keys []int64
		err := eachRow(ctx, l.db, query, args, func(rows *sql.Rows) error {
			var key int64
			attempt, err := scanAttempt(rows, known, &key)
			attempts, keys = append(attempts, attempt), append(keys, key)
			return err
		})
		if err != nil {
			return l.explain(ctx, "read", err)
		}
		for i, attempt := range attempts {
			if err := visit(attempt, keys[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// sortKey is a column that numbers attempts.
type sortKey string

const (
	bySequence sortKey = "seq"
	byFinish   sortKey = "finished"
)

// choice is a filter in SQL. Its attempts have keys from first to last.
type choice struct {
	key sortKey
	// outcome is the column, corrected for the runs that are dead.
	outcome     string
	condition   string
	args        []any
	first, last int64
	// isSearch says that an index leads straight to the attempts.
	isSearch bool
}

func (l *Ledger) choose(ctx context.Context, filter Filter, key sortKey) (choice, error) {
	// A run found dead stays dead, so asking first cannot wrong an attempt that ends meanwhile.
	dead, err := l.deadRuns(ctx, 0)
	if err != nil {
		return choice{}, err
	}
	c := choice{key: key, outcome: "outcome", isSearch: filter.Find != ""}
	if dead != "" {
		c.outcome = fmt.Sprintf("CASE WHEN outcome = '%s' AND run IN (%s) THEN '%s' ELSE outcome END", Running, dead, Interrupted)
	}
	c.condition, c.args = filter.condition(c.outcome)
	if key == byFinish {
		c.condition += " AND outcome <> 'running'"
	}
	bounds := fmt.Sprintf(`SELECT (SELECT min(%s) FROM fwpkg_attempts), (SELECT max(%[1]s) FROM fwpkg_attempts)`, key)
	var args []any
	if filter.Last > 0 {
		bounds, args = fmt.Sprintf(`SELECT min(%s), max(%[1]s) FROM (SELECT %[1]s FROM fwpkg_attempts WHERE %s ORDER BY %s DESC LIMIT %d) AS newest`,
			key, c.condition, c.keyTerm(), filter.Last), c.args
	}
	var first, last sql.NullInt64
	err = l.db.QueryRowContext(ctx, bounds, args...).Scan(&first, &last)
	c.first, c.last = max(first.Int64, 1), last.Int64
	return c, l.explain(ctx, "read", err)
}

// keyTerm keeps a search from walking the key's index, by making the key a sum.
func (c choice) keyTerm() string {
	if c.isSearch {
		return string(c.key) + " + 0"
	}
	return string(c.key)
}

// steps gives the queries that read the choice, each over a span of keys.
func (c choice) steps(columns string, span int64) iter.Seq2[string, []any] {
	query := fmt.Sprintf(`SELECT %s FROM fwpkg_attempts WHERE %s AND %s BETWEEN $%d AND $%d ORDER BY %[3]s`,
		columns, c.condition, c.keyTerm(), len(c.args)+1, len(c.args)+2)
	if c.isSearch {
		span = c.last
	}
	return func(yield func(string, []any) bool) {
		for from := c.first; from <= c.last; from += span {
			if !yield(query, append(slices.Clone(c.args), from, min(from+span-1, c.last))) {
				return
			}
		}
	}
}

func (f Filter) condition(outcome string) (string, []any) {
	conditions, args := []string{"TRUE"}, []any(nil)
	where := func(wanted bool, condition string, arg any) {
		if wanted {
			args = append(args, arg)
			conditions = append(conditions, strings.Replace(condition, "?", fmt.Sprint("$", len(args)), 1))
		}
	}
	where(f.Find != "", "id IN (SELECT attempt FROM fwpkg_terms WHERE term = ?)", searchTerm(f.Find))
	where(f.Station != "", "station = ?", storable(f.Station))
	where(f.Slot != "", "lower(slot) = lower(?)", storable(f.Slot))
	where(f.Package != "", "package = ?", storable(f.Package))
	where(f.Version != "", "version = ?", storable(f.Version))
	where(f.Order != "", "order_name = ?", storable(f.Order))
	where(f.Outcome != "", outcome+" = ?", string(f.Outcome))
	// As sums, or every step would read the whole span of time from that column's index.
	where(!f.Since.IsZero(), "started_ms + 0 >= ?", f.Since.UnixMilli())
	where(!f.Until.IsZero(), "started_ms + 0 < ?", f.Until.UnixMilli())
	return strings.Join(conditions, " AND "), args
}

// deadRuns lists, in SQL, the runs that left an attempt open and are gone.
func (l *Ledger) deadRuns(ctx context.Context, ownRun int64) (string, error) {
	open, err := column[int64](ctx, l.db, `SELECT DISTINCT run FROM fwpkg_attempts WHERE outcome = 'running' AND run <> $1`, ownRun)
	if err != nil {
		return "", l.explain(ctx, "read", err)
	}
	live := l.engine
	if l.original != nil {
		live = l.original.engine
	}
	var dead []string
	for _, run := range open {
		alive, err := live.isAlive(ctx, run)
		if err != nil {
			return "", l.explain(ctx, "read", err)
		}
		if !alive {
			dead = append(dead, fmt.Sprint(run))
		}
	}
	return strings.Join(dead, ", "), nil
}
