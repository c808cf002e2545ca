package ledger

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"
)

// Filter chooses attempts. Its zero value chooses all.
type Filter struct {
	// Find is any of a unit's values or chip IDs, in any letter case.
	Find             string
	Station, Slot    string
	Package, Version string
	Outcome          Outcome
	// Since is included and Until is not.
	Since, Until time.Time
	// Last keeps only that many of the newest.
	Last int
}

// Attempts visits the chosen attempts from oldest to newest, without holding
// them in memory. visit must not use the ledger.
func (l *Ledger) Attempts(ctx context.Context, filter Filter, visit func(Attempt) error) error {
	// A run found dead stays dead, so asking first cannot wrong an attempt that ends meanwhile.
	dead, err := l.deadRuns(ctx)
	if err != nil {
		return err
	}
	query, args := filter.query(dead)
	return l.eachRow(ctx, query, args, func(rows *sql.Rows) error {
		attempt, err := scanAttempt(rows)
		if err != nil {
			return l.explain(ctx, "read", err)
		}
		return visit(attempt)
	})
}

func (f Filter) query(deadRuns []string) (string, []any) {
	outcome := "outcome"
	if len(deadRuns) > 0 {
		outcome = fmt.Sprintf("CASE WHEN outcome = '%s' AND run IN (%s) THEN '%s' ELSE outcome END", Running, strings.Join(deadRuns, ", "), Interrupted)
	}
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
	where(f.Outcome != "", outcome+" = ?", string(f.Outcome))
	where(!f.Since.IsZero(), "started_ms >= ?", f.Since.UnixMilli())
	where(!f.Until.IsZero(), "started_ms < ?", f.Until.UnixMilli())
	chosen := "fwpkg_attempts WHERE " + strings.Join(conditions, " AND ")
	if f.Last > 0 {
		chosen = fmt.Sprintf("(SELECT * FROM %s ORDER BY started_ms DESC, id DESC LIMIT %d) AS newest", chosen, f.Last)
	}
	return fmt.Sprintf("SELECT %s, %s FROM %s ORDER BY started_ms, id", attemptColumns, outcome, chosen), args
}

// deadRuns lists, as SQL numbers, the runs that left an attempt open and are gone.
func (l *Ledger) deadRuns(ctx context.Context) ([]string, error) {
	var open []int64
	err := l.eachRow(ctx, `SELECT DISTINCT run FROM fwpkg_attempts WHERE outcome = 'running'`, nil, func(rows *sql.Rows) error {
		open = append(open, 0)
		return l.explain(ctx, "read", rows.Scan(&open[len(open)-1]))
	})
	if err != nil {
		return nil, err
	}
	var dead []string
	for _, run := range open {
		alive, err := l.engine.isAlive(ctx, run)
		if err != nil {
			return nil, l.explain(ctx, "read", err)
		}
		if !alive {
			dead = append(dead, fmt.Sprint(run))
		}
	}
	return dead, nil
}
