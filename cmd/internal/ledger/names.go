package ledger

import (
	"context"
	"database/sql"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// nameKind is a list of names that the ledger keeps for all its attempts.
type nameKind string

const (
	valueName  nameKind = "value"
	phaseName  nameKind = "phase"
	secretName nameKind = "secret"
)

type names map[nameKind][]string

func readNames(ctx context.Context, from querier) (names, error) {
	known := names{}
	return known, eachRow(ctx, from, `SELECT kind, name FROM fwpkg_names`, nil, func(rows *sql.Rows) error {
		var kind nameKind
		var name string
		err := rows.Scan(&kind, &name)
		known[kind] = append(known[kind], name)
		return err
	})
}

func (n names) has(kind nameKind, name string) bool { return slices.Contains(n[kind], name) }

func (n names) sorted(kind nameKind) []string { return slices.Sorted(slices.Values(n[kind])) }

func (n names) learn(ctx context.Context, tx *sql.Tx, kind nameKind, more ...string) error {
	for _, name := range more {
		if n.has(kind, name) {
			continue
		}
		if _, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_names VALUES ($1, $2)`, string(kind), name); err != nil {
			return err
		}
		n[kind] = append(n[kind], name)
	}
	return nil
}

func (n names) hide(values map[string]string) {
	for _, name := range n[secretName] {
		if _, isThere := values[name]; isThere {
			values[name] = Hidden
		}
	}
}

// KeepSecret makes names secret for good, and returns all that are.
func (l *Ledger) KeepSecret(ctx context.Context, more []string) (all []string, err error) {
	err = l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		known, err := readNames(ctx, tx)
		if err == nil {
			err = known.learn(ctx, tx, secretName, more...)
		}
		all = known[secretName]
		return err
	})
	return all, err
}

// MayKnowSecrets looks at a ledger without making or changing it. One that cannot be read may.
func MayKnowSecrets(ctx context.Context, location string) bool {
	l, version, err := connect(ctx, location, Options{}, len(migrations))
	if err != nil {
		return !problem.Is(err, "no-ledger")
	}
	defer l.Close()
	query := `SELECT name FROM fwpkg_names WHERE kind = 'secret' LIMIT 1`
	if version == 1 {
		query = `SELECT name FROM fwpkg_holdings WHERE secret LIMIT 1`
	}
	secrets, err := column[string](ctx, l.db, query)
	return err != nil || len(secrets) > 0
}
