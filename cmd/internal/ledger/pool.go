package ledger

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
)

// Holding is a value that belongs to a unit for good. The database itself
// refuses a second holding with the same name and fingerprint.
type Holding struct {
	Name string
	// Value is never stored for a secret, and reads back empty.
	Value  string
	Secret bool
	// Fingerprint is empty for a value that units may share.
	Fingerprint string
	// Series and Number place a counter's value in its sequence.
	Series string
	Number int64
}

// Fingerprint identifies a value without revealing it. Spellings that put the
// same bytes on a chip have the same fingerprint.
func Fingerprint(value string) string {
	sum := sha256.Sum256([]byte(canonical(value)))
	return hex.EncodeToString(sum[:16])
}

// canonical drops the punctuation and case of a MAC address, UUID or key, and
// the base of a number and the zeros before it.
func canonical(value string) string {
	const macDigits = 12
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(":-. {}", r) {
			return -1
		}
		return r
	}, strings.TrimPrefix(strings.ToLower(value), "0x"))
	number, notNumber := strconv.ParseUint(digits, 16, 64)
	switch {
	case len(digits) >= macDigits && strings.Trim(digits, "0123456789abcdef") == "":
		return strings.TrimLeft(digits, "0")
	case notNumber == nil && strings.EqualFold(value, "0x"+digits):
		return strings.TrimLeft(strconv.FormatUint(number, 10), "0")
	case strings.Trim(value, "0123456789") == "":
		return strings.TrimLeft(value, "0")
	}
	return value
}

// Pool is the ledger as one unit sees it while no other station can write.
// It is valid only inside the function given to Begin.
type Pool struct {
	ctx      context.Context
	tx       *sql.Tx
	unit     string
	held     map[string]Holding
	recorded map[string]string
}

func openPool(ctx context.Context, tx *sql.Tx, unit string) (*Pool, error) {
	pool := &Pool{ctx: ctx, tx: tx, unit: unit, held: map[string]Holding{}, recorded: map[string]string{}}
	rows, err := tx.QueryContext(ctx, `SELECT name, value, secret, coalesce(fingerprint, '') FROM fwpkg_holdings WHERE unit = $1`, unit)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var h Holding
		if err := rows.Scan(&h.Name, &h.Value, &h.Secret, &h.Fingerprint); err != nil {
			return nil, err
		}
		pool.held[h.Name] = h
	}
	return pool, rows.Err()
}

// IsReturning reports whether this unit has been given any value.
func (p *Pool) IsReturning() bool { return len(p.held) > 0 }

// Held returns what this unit was given under a name before.
func (p *Pool) Held(name string) (Holding, bool) {
	holding, ok := p.held[name]
	return holding, ok
}

// IsTaken reports whether any unit holds the value.
func (p *Pool) IsTaken(name, fingerprint string) (bool, error) {
	var one int
	err := p.tx.QueryRowContext(p.ctx, `SELECT 1 FROM fwpkg_holdings WHERE name = $1 AND fingerprint = $2`, name, fingerprint).Scan(&one)
	if errors.Is(err, sql.ErrNoRows) {
		return false, nil
	}
	return err == nil, err
}

// Highest returns the highest number from first to last that a series has
// given out, or first-1.
func (p *Pool) Highest(name, series string, first, last int64) (int64, error) {
	highest := first - 1
	err := p.tx.QueryRowContext(p.ctx, `SELECT number FROM fwpkg_holdings
		WHERE name = $1 AND series = $2 AND number BETWEEN $3 AND $4 ORDER BY number DESC LIMIT 1`, name, series, first, last).Scan(&highest)
	if errors.Is(err, sql.ErrNoRows) {
		err = nil
	}
	return highest, err
}

// Give makes a value the unit's, unless it holds one of that name already,
// and puts it in the attempt's record.
func (p *Pool) Give(h Holding) error {
	p.Note(h.Name, h.Value)
	if h.Secret {
		p.Note(h.Name, Hidden)
		h.Value = ""
	}
	if _, isHeld := p.held[h.Name]; isHeld {
		return nil
	}
	p.held[h.Name] = h
	_, err := p.tx.ExecContext(p.ctx, `INSERT INTO fwpkg_holdings (unit, name, value, secret, fingerprint, series, number)
		VALUES ($1, $2, $3, $4, nullif($5, ''), nullif($6, ''), $7)`,
		p.unit, h.Name, h.Value, h.Secret, h.Fingerprint, h.Series, sql.NullInt64{Int64: h.Number, Valid: h.Series != ""})
	return err
}

// Note puts a value in the attempt's record without binding it to the unit.
func (p *Pool) Note(name, value string) { p.recorded[name] = value }

// EachTaken visits the fingerprint of every value given out under a name.
func (l *Ledger) EachTaken(ctx context.Context, name string, visit func(fingerprint string)) error {
	query := `SELECT fingerprint FROM fwpkg_holdings WHERE name = $1 AND fingerprint IS NOT NULL`
	return l.eachRow(ctx, query, []any{name}, func(rows *sql.Rows) error {
		var fingerprint string
		if err := rows.Scan(&fingerprint); err != nil {
			return l.explain(ctx, "read", err)
		}
		visit(fingerprint)
		return nil
	})
}
