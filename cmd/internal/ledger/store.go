package ledger

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"maps"
	"slices"
	"time"
)

// Writers take turns until they commit, so whoever sees one of these numbers sees all lower ones.
const (
	nextSequence = `(SELECT coalesce(max(seq), 0) + 1 FROM fwpkg_attempts)`
	nextFinished = `(SELECT coalesce(max(finished), 0) + 1 FROM fwpkg_attempts)`
)

// settlePatience bounds the settling that a unit does on its way.
const settlePatience = 2 * time.Second

// store writes the attempt or brings its row up to date, and sets its Sequence.
func store(ctx context.Context, tx *sql.Tx, a *Attempt, run int64) error {
	known, err := readNames(ctx, tx)
	if err != nil {
		return err
	}
	a.Values = maps.Clone(a.Values)
	known.hide(a.Values)
	if err := known.learn(ctx, tx, valueName, slices.Collect(maps.Keys(a.Values))...); err != nil {
		return err
	}
	if err := known.learn(ctx, tx, phaseName, slices.Collect(maps.Keys(a.PhasesMS))...); err != nil {
		return err
	}
	// A new row is running until setOutcome says otherwise.
	err = tx.QueryRowContext(ctx, `INSERT INTO fwpkg_attempts (`+attemptColumns+`, outcome, run, unit, first_seq)
		VALUES ($1, `+nextSequence+`, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20,
			'running', $21, $22, (SELECT min(seq) FROM fwpkg_attempts WHERE unit = $22))
		ON CONFLICT (id) DO UPDATE SET duration_ms = excluded.duration_ms, unit_values = CASE WHEN $23 THEN excluded.unit_values ELSE fwpkg_attempts.unit_values END,
			phases_ms = excluded.phases_ms, verified = excluded.verified, locked = excluded.locked,
			measurements = excluded.measurements, code = excluded.code, message = excluded.message
		RETURNING seq`,
		a.ID, a.Started.UnixMilli(), a.DurationMS, storable(a.Station), storable(a.Operator), a.Slot, storable(a.Order),
		a.Package.ID, a.Package.Version, a.Package.Variant, a.Package.Digest, asJSON(a.Chips), asJSON(a.Values), asJSON(a.PhasesMS),
		a.Verified, a.Locked, storableJSON(a.Measurements), a.Simulated, a.Code, storable(a.Message), run, a.unit(),
		// An attempt that never heard of its own commit must not wipe the values which that gave.
		a.Outcome == Running).Scan(&a.Sequence)
	if err != nil {
		return err
	}
	if err := setOutcome(ctx, tx, a.ID, a.Outcome); err != nil {
		return err
	}
	return a.index(ctx, tx)
}

// storableJSON puts a document on one line. What is no JSON is kept as a string.
func storableJSON(document json.RawMessage) sql.NullString {
	text := storable(string(document))
	var compact bytes.Buffer
	if json.Compact(&compact, []byte(text)) != nil {
		quoted, _ := json.Marshal(text) // a string always encodes
		return sql.NullString{String: string(quoted), Valid: text != ""}
	}
	return sql.NullString{String: compact.String(), Valid: true}
}

// setOutcome is the one place where an outcome changes. Each change takes a
// new place in the stream, and keeps the count of the attempt's order right.
func setOutcome(ctx context.Context, tx *sql.Tx, id string, outcome Outcome) error {
	var before Outcome
	var member orderMember
	err := tx.QueryRowContext(ctx, `SELECT outcome, order_name, unit, simulated FROM fwpkg_attempts WHERE id = $1`, id).
		Scan(&before, &member.order, &member.unit, &member.isSimulated)
	if err != nil || before == outcome {
		return err
	}
	return member.recount(ctx, tx, func() error {
		_, err := tx.ExecContext(ctx, `UPDATE fwpkg_attempts SET outcome = $1, finished = `+nextFinished+` WHERE id = $2`, string(outcome), id)
		return err
	})
}

// index lets the attempt be found by any of its values and chip IDs.
func (a *Attempt) index(ctx context.Context, tx *sql.Tx) error {
	terms := slices.Collect(maps.Values(a.Values))
	for _, chip := range a.Chips {
		terms = append(terms, chip.ID)
	}
	for _, term := range terms {
		if term == "" || term == Hidden {
			continue
		}
		if _, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_terms VALUES ($1, $2) ON CONFLICT DO NOTHING`, searchTerm(term), a.ID); err != nil {
			return err
		}
	}
	return nil
}

// Settle records as interrupted the attempts that stations left open when they died.
func (l *Ledger) Settle(ctx context.Context) error { return l.settle(ctx, 0) }

func (l *Ledger) settle(ctx context.Context, ownRun int64) error {
	dead, err := l.deadRuns(ctx, ownRun)
	if err != nil || dead == "" {
		return err
	}
	return l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		ids, err := column[string](ctx, tx, `SELECT id FROM fwpkg_attempts WHERE outcome = 'running' AND run IN (`+dead+`)`)
		for _, id := range ids {
			if err == nil {
				err = setOutcome(ctx, tx, id, Interrupted)
			}
		}
		return err
	})
}
