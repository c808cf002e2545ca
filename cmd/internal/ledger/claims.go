package ledger

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
)

// claimStep is how many attempts or values are dealt with while the stations wait.
const claimStep = 2000

// NamedClaim is a claim that rests on a unit's value of some name.
type NamedClaim struct {
	Name string
	Claim
}

// ClaimEarlier claims the values of earlier attempts as one kind of field,
// named by encoding, turns them into bytes. They may date from version 1, or
// from a product without such a field. Each attempt is looked at once.
func (l *Ledger) ClaimEarlier(ctx context.Context, encoding string, claimsOf func(values map[string]string) []NamedClaim) error {
	for isDone := false; !isDone; {
		err := l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
			var after, newest int64
			err := tx.QueryRowContext(ctx, `SELECT coalesce((SELECT seq FROM fwpkg_encodings WHERE encoding = $1), 0), `+nextSequence+` - 1`, encoding).Scan(&after, &newest)
			through := min(after+claimStep, newest)
			if isDone = through == newest; err != nil || through <= after {
				return err
			}
			if err := claimAttempts(ctx, tx, after, through, claimsOf); err != nil {
				return err
			}
			_, err = tx.ExecContext(ctx, `INSERT INTO fwpkg_encodings VALUES ($1, $2) ON CONFLICT (encoding) DO UPDATE SET seq = excluded.seq`, encoding, through)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func claimAttempts(ctx context.Context, tx *sql.Tx, after, through int64, claimsOf func(map[string]string) []NamedClaim) error {
	var inserts [][]any
	err := eachRow(ctx, tx, `SELECT unit, unit_values FROM fwpkg_attempts WHERE seq > $1 AND seq <= $2 ORDER BY seq`, []any{after, through}, func(rows *sql.Rows) error {
		var unit string
		var document []byte
		var values map[string]string
		if err := rows.Scan(&unit, &document); err != nil {
			return err
		}
		if err := json.Unmarshal(document, &values); err != nil {
			return err
		}
		for _, claim := range claimsOf(values) {
			inserts = append(inserts, []any{claim.Space, claim.Fingerprint, unit, claim.Name, Fingerprint(values[claim.Name])})
		}
		return nil
	})
	if err != nil {
		return err
	}
	// A record also has labels that were refused, so only what was given is claimed.
	insert, err := tx.PrepareContext(ctx, `INSERT INTO fwpkg_claims SELECT $1, $2, coalesce(former_unit, unit), lent FROM fwpkg_holdings
		WHERE name = $4 AND fingerprint = $5 AND coalesce(former_unit, unit) = $3
		ON CONFLICT (space, fingerprint) DO UPDATE SET unit = excluded.unit, lent = FALSE WHERE fwpkg_claims.lent AND NOT excluded.lent`)
	if err != nil {
		return err
	}
	defer insert.Close()
	for _, args := range inserts {
		if _, err := insert.ExecContext(ctx, args...); err != nil {
			return err
		}
	}
	return nil
}

// EachTaken visits the fingerprint of every value given out under a name, and says if it is only lent.
func (l *Ledger) EachTaken(ctx context.Context, name string, visit func(fingerprint string, isLent bool)) error {
	return l.eachFingerprint(ctx, "fwpkg_holdings WHERE name", name, visit)
}

// EachClaimed is EachTaken for the claims in a space.
func (l *Ledger) EachClaimed(ctx context.Context, space string, visit func(fingerprint string, isLent bool)) error {
	return l.eachFingerprint(ctx, "fwpkg_claims WHERE space", space, visit)
}

func (l *Ledger) eachFingerprint(ctx context.Context, where, key string, visit func(string, bool)) error {
	query := fmt.Sprintf(`SELECT fingerprint, lent FROM %s = $1 AND fingerprint > $2 ORDER BY fingerprint LIMIT %d`, where, claimStep)
	for fingerprint, count := "", claimStep; count == claimStep; {
		count = 0
		err := eachRow(ctx, l.db, query, []any{key, fingerprint}, func(rows *sql.Rows) error {
			var isLent bool
			if err := rows.Scan(&fingerprint, &isLent); err != nil {
				return err
			}
			count++
			visit(fingerprint, isLent)
			return nil
		})
		if err != nil {
			return l.explain(ctx, "read", err)
		}
	}
	return nil
}
