package ledger

import (
	"context"
	"database/sql"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// LabelName is the value that a scanned label is.
const LabelName = "label"

// event is something that a person did to the ledger.
type event struct {
	id, operator      string
	kind              eventKind
	unit, name, value string
}

type eventKind string

const (
	releaseEvent eventKind = "release"
	// A restoreEvent has the ID of the newest attempt that was lost.
	restoreEvent eventKind = "restore"
)

func (e event) store(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_events VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`,
		e.id, time.Now().UnixMilli(), storable(e.operator), string(e.kind), e.unit, e.name, storable(e.value))
	return err
}

// Release records that a chip has given up a value. No other unit ever gets it.
type Release struct {
	At       time.Time `json:"at"`
	Operator string    `json:"operator"`
	ChipID   string    `json:"chip_id"`
	Name     string    `json:"name"`
	Value    string    `json:"value"`
}

// Release takes a value, given as VALUE or NAME=VALUE, from the chip that holds
// it, so that the chip gets a new one. The rest of its CSV row, or of what one
// command provisioned, goes with it, since those values belong together.
func (l *Ledger) Release(ctx context.Context, value, operator string) ([]Release, error) {
	batch := uuid.Must(uuid.NewV7()).String()
	err := l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if done, err := readReleases(ctx, tx, `id LIKE $1`, batch+"%"); err != nil || len(done) > 0 {
			return err
		}
		unit, name, err := l.holderOf(ctx, tx, value)
		if err != nil {
			return err
		}
		var events []event
		err = eachRow(ctx, tx, `SELECT mate.name, CASE WHEN mate.secret THEN $3 ELSE mate.value END
			FROM fwpkg_holdings AS one JOIN fwpkg_holdings AS mate ON mate.unit = one.unit WHERE one.unit = $1 AND one.name = $2
			AND (mate.name = one.name OR mate.source = one.source AND mate.series IS NULL AND one.series IS NULL AND $4 NOT IN (one.name, mate.name))`,
			[]any{unit, name, Hidden, LabelName}, func(rows *sql.Rows) error {
				e := event{operator: operator, kind: releaseEvent, unit: unit}
				err := rows.Scan(&e.name, &e.value)
				e.id = batch + "/" + e.name
				events = append(events, e)
				return err
			})
		for _, e := range events {
			if err == nil {
				err = retire(ctx, tx, unit, e.name)
			}
			if err == nil {
				err = e.store(ctx, tx)
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	done, err := readReleases(ctx, l.db, `id LIKE $1`, batch+"%")
	return done, l.explain(ctx, "read", err)
}

// holderOf prefers the exact text, as a search ignores case and punctuation.
func (l *Ledger) holderOf(ctx context.Context, tx *sql.Tx, text string) (unit, name string, err error) {
	type holder struct{ unit, name, value string }
	var holders []holder
	known, err := readNames(ctx, tx)
	if err != nil {
		return "", "", err
	}
	wanted, value, isNamed := strings.Cut(text, "=")
	if isNamed = isNamed && known.has(valueName, wanted); !isNamed {
		value = text
	}
	err = eachRow(ctx, tx, `SELECT unit, name, value FROM fwpkg_holdings WHERE unit IN (`+unitsWithTerm+`)`, []any{searchTerm(value)}, func(rows *sql.Rows) error {
		var h holder
		err := rows.Scan(&h.unit, &h.name, &h.value)
		if h.value != "" && searchTerm(h.value) == searchTerm(value) && (!isNamed || h.name == wanted) {
			holders = append(holders, h)
		}
		return err
	})
	if slices.ContainsFunc(holders, func(h holder) bool { return h.value == value }) {
		holders = slices.DeleteFunc(holders, func(h holder) bool { return h.value != value })
	}
	switch {
	case err != nil:
		return "", "", err
	case len(holders) == 0:
		return "", "", problem.Refused("no-such-unit", "no unit in %s holds %q", l.name, text).
			WithHint("give a whole value that is not secret; 'fwpkg units VALUE' shows whether it was released before")
	case len(holders) > 1:
		return "", "", problem.Refused("ambiguous-value", "%q is held %d times, as in %s of %s and %s of %s", text, len(holders),
			holders[0].name, holders[0].unit, holders[1].name, holders[1].unit).WithHint("write NAME=VALUE, with a value that only this unit has")
	case !strings.HasPrefix(holders[0].unit, chipPrefix):
		return "", "", problem.Refused("no-chip-id", "%q went to a board without a chip ID, which gets new values whenever it is flashed", text).
			WithHint("flash the board again; there is nothing to release")
	}
	return holders[0].unit, holders[0].name, nil
}

const unitsWithTerm = `SELECT unit FROM fwpkg_attempts WHERE id IN (SELECT attempt FROM fwpkg_terms WHERE term = $1)`

// Releases lists those of the units that have had a value or chip ID, oldest first.
func (l *Ledger) Releases(ctx context.Context, find string) ([]Release, error) {
	all, err := readReleases(ctx, l.db, `unit IN (`+unitsWithTerm+`)`, searchTerm(find))
	return all, l.explain(ctx, "read", err)
}

func readReleases(ctx context.Context, from querier, condition, arg string) (all []Release, err error) {
	known, err := readNames(ctx, from)
	if err != nil {
		return nil, err
	}
	query := `SELECT at_ms, operator, unit, name, value FROM fwpkg_events WHERE kind = 'release' AND ` + condition + ` ORDER BY id`
	err = eachRow(ctx, from, query, []any{arg}, func(rows *sql.Rows) error {
		var r Release
		var at int64
		err := rows.Scan(&at, &r.Operator, &r.ChipID, &r.Name, &r.Value)
		r.At, r.ChipID = time.UnixMilli(at).UTC(), strings.TrimPrefix(r.ChipID, chipPrefix)
		if known.has(secretName, r.Name) {
			r.Value = Hidden
		}
		all = append(all, r)
		return err
	})
	return all, err
}
