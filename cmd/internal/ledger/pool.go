package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"

	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Holding is a value that belongs to a unit for good. The database itself
// refuses a second holding with the same name and fingerprint, or the same claim.
type Holding struct {
	Name string
	// Value is never stored for a secret, and reads back empty.
	Value  string
	Secret bool
	// Fingerprint and Claims are empty for a value that units may share. Claims do not read back.
	Fingerprint string
	Claims      []Claim
	// Respelt are fingerprints of other spellings, which are only looked up.
	Respelt []string
	Counted
	// Source words where the value came from. It is empty for those of version 1.
	Source string
	// Package reads back as the ID of the one that the value was given for.
	Package string
	// IsScarce makes the value a mere loan to a simulated unit: a real one may still have it.
	IsScarce bool
}

// Counted places a counter's value in its sequence. It is zero for other values.
type Counted struct {
	Series string `json:"series"`
	Number int64  `json:"number"`
	// Step is how many numbers, from Number on, the series must not give again.
	Step int64 `json:"step"`
	// First is where the counter's range starts. It does not read back.
	First int64 `json:"first"`
}

// IsGuessable reports a secret of which the ledger keeps nothing.
func (h Holding) IsGuessable() bool { return h.Secret && len(h.Value) < ShortestTrackedSecret }

// Owner is who has been given a value.
type Owner int

// The owners, of which the highest counts.
const (
	Nobody Owner = iota
	ThisUnit
	AnotherUnit
)

// Pool is the ledger as one unit sees it while no other station can write.
// It is valid only inside the function given to Begin.
type Pool struct {
	ctx      context.Context
	tx       *sql.Tx
	attempt  *Attempt
	unit     string
	names    names
	held     map[string]Holding
	recorded map[string]string
	given    []Holding
}

func openPool(ctx context.Context, tx *sql.Tx, attempt *Attempt) (pool *Pool, err error) {
	pool = &Pool{ctx: ctx, tx: tx, attempt: attempt, unit: attempt.unit(), held: map[string]Holding{}, recorded: map[string]string{}}
	maps.Copy(pool.recorded, attempt.Values)
	if pool.names, err = readNames(ctx, tx); err != nil {
		return nil, err
	}
	query := `SELECT name, value, secret, coalesce(fingerprint, ''), coalesce(series, ''), coalesce(number, 0), step, source,
		coalesce(package, (SELECT package FROM fwpkg_attempts WHERE unit = $1 ORDER BY seq LIMIT 1), '')
		FROM fwpkg_holdings WHERE unit = $1`
	return pool, eachRow(ctx, tx, query, []any{pool.unit}, func(rows *sql.Rows) error {
		var h Holding
		err := rows.Scan(&h.Name, &h.Value, &h.Secret, &h.Fingerprint, &h.Series, &h.Number, &h.Step, &h.Source, &h.Package)
		pool.held[h.Name] = h
		return err
	})
}

// IsReturning reports whether this unit has been given any value.
func (p *Pool) IsReturning() bool { return len(p.held) > 0 }

// IsSimulated reports whether this unit is.
func (p *Pool) IsSimulated() bool { return p.attempt.Simulated }

// Package is the ID of what this unit is about to get.
func (p *Pool) Package() string { return p.attempt.Package.ID }

// IsSecret reports whether the ledger knows a name as a secret's.
func (p *Pool) IsSecret(name string) bool { return p.names.has(secretName, name) }

// Held returns what this unit was given under a name before.
func (p *Pool) Held(name string) (Holding, bool) {
	holding, ok := p.held[name]
	return holding, ok
}

// Owner finds who has the value's text, in any spelling, or any of its claims.
func (p *Pool) Owner(h Holding) (owner Owner, err error) {
	ask := func(query, space, fingerprint string) {
		if err == nil && owner != AnotherUnit {
			var one Owner
			one, err = p.ownerIn(query, space, fingerprint)
			owner = max(owner, one)
		}
	}
	for _, fingerprint := range append([]string{h.Fingerprint}, h.Respelt...) {
		ask(`SELECT coalesce(former_unit, unit), lent FROM fwpkg_holdings WHERE name = $1 AND fingerprint = $2`, h.Name, fingerprint)
	}
	for _, claim := range h.Claims {
		ask(`SELECT unit, lent FROM fwpkg_claims WHERE space = $1 AND fingerprint = $2`, claim.Space, claim.Fingerprint)
	}
	return owner, err
}

func (p *Pool) ownerIn(query, space, fingerprint string) (Owner, error) {
	var unit string
	var isLent bool
	switch err := p.tx.QueryRowContext(p.ctx, query, space, fingerprint).Scan(&unit, &isLent); {
	case err != nil, isLent && !p.IsSimulated():
		return Nobody, orNothing(err)
	case unit == p.unit:
		return ThisUnit, nil
	default:
		return AnotherUnit, nil
	}
}

// Series lists those that have given out values under a name.
func (p *Pool) Series(name string) ([]string, error) { return seriesOf(p.ctx, p.tx, name) }

// Series lists those that have given out values under a name.
func (l *Ledger) Series(ctx context.Context, name string) ([]string, error) {
	all, err := seriesOf(ctx, l.db, name)
	return all, l.explain(ctx, "read", err)
}

// seriesOf hops through the index, where DISTINCT would read all of it.
func seriesOf(ctx context.Context, from querier, name string) (all []string, err error) {
	for series := ""; ; all = append(all, series) {
		err := from.QueryRowContext(ctx, `SELECT series FROM fwpkg_holdings WHERE name = $1 AND series > $2 ORDER BY series LIMIT 1`, name, series).Scan(&series)
		if err != nil {
			return all, orNothing(err)
		}
	}
}

// Highest returns the highest number up to last that a series has given out, if any.
func (p *Pool) Highest(name, series string, last int64) (highest Counted, found bool, err error) {
	err = p.tx.QueryRowContext(p.ctx, `SELECT series, number, step FROM fwpkg_holdings
		WHERE name = $1 AND series = $2 AND number <= $3 ORDER BY number DESC LIMIT 1`, name, series, last).
		Scan(&highest.Series, &highest.Number, &highest.Step)
	return highest, err == nil, orNothing(err)
}

// Give makes a value the unit's, unless it holds one of that name already,
// and puts it in the attempt's record. A name that was once secret stays so.
func (p *Pool) Give(h Holding) error {
	if h.Secret = h.Secret || p.IsSecret(h.Name); h.IsGuessable() {
		h.Fingerprint, h.Claims = "", nil
	}
	p.Note(h.Name, h.Value)
	if h.Secret {
		h.Value = ""
		if err := p.names.learn(p.ctx, p.tx, secretName, h.Name); err != nil {
			return err
		}
	}
	p.given = append(p.given, h)
	if _, isHeld := p.held[h.Name]; isHeld {
		return nil
	}
	h.Package = p.Package()
	p.held[h.Name] = h
	return p.insert(h)
}

// insert takes over what the unit itself has had released, and what was only lent.
func (p *Pool) insert(h Holding) error {
	isReal, isLent := !p.IsSimulated(), h.IsScarce && p.IsSimulated()
	_, err := p.tx.ExecContext(p.ctx, `DELETE FROM fwpkg_holdings WHERE name = $1 AND fingerprint = $2 AND (former_unit = $3 OR lent AND $4)`,
		h.Name, h.Fingerprint, p.unit, isReal)
	if err != nil {
		return err
	}
	_, err = p.tx.ExecContext(p.ctx, `INSERT INTO fwpkg_holdings (unit, name, value, secret, fingerprint, series, number, step, source, package, lent)
		VALUES ($1, $2, $3, $4, nullif($5, ''), nullif($6, ''), $7, $8, $9, $10, $11)`,
		p.unit, h.Name, storable(h.Value), h.Secret, h.Fingerprint, h.Series, sql.NullInt64{Int64: h.Number, Valid: h.Series != ""},
		max(h.Step, 1), storable(h.Source), h.Package, isLent)
	for _, claim := range h.Claims {
		if err != nil {
			break
		}
		err = p.tx.QueryRowContext(p.ctx, `INSERT INTO fwpkg_claims VALUES ($1, $2, $3, $4)
			ON CONFLICT (space, fingerprint) DO UPDATE SET unit = excluded.unit, lent = fwpkg_claims.lent AND excluded.lent
			WHERE fwpkg_claims.unit = excluded.unit OR fwpkg_claims.lent AND $5 RETURNING unit`,
			claim.Space, claim.Fingerprint, p.unit, isLent, isReal).Scan(new(string))
	}
	if errors.Is(err, sql.ErrNoRows) {
		return problem.Refused("value-taken", "the %s was given to another unit", h.Name)
	}
	return err
}

// Retire takes a value from the unit, so that it can be given another. No other unit ever gets it.
func (p *Pool) Retire(name string) error {
	delete(p.held, name)
	return retire(p.ctx, p.tx, p.unit, name)
}

func retire(ctx context.Context, tx *sql.Tx, unit, name string) error {
	_, err := tx.ExecContext(ctx, `UPDATE fwpkg_holdings SET unit = $1, former_unit = unit WHERE unit = $2 AND name = $3`,
		fmt.Sprint("released:", uuid.New()), unit, name)
	return err
}

// Note puts a value in the attempt's record without binding it to the unit.
func (p *Pool) Note(name, value string) { p.recorded[name] = value }
