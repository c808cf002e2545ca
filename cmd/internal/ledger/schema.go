package ledger

import (
	"context"
	"database/sql"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// A migration is SQL that both databases accept. Its position is its version,
// so a released one is never edited: a change is a new one at the end.
type migration string

var migrations = []migration{`
CREATE TABLE fwpkg_schema (version INTEGER NOT NULL);
INSERT INTO fwpkg_schema VALUES (0);

CREATE TABLE fwpkg_attempts (
	id          TEXT PRIMARY KEY,
	run         BIGINT NOT NULL,
	started_ms  BIGINT NOT NULL,
	duration_ms BIGINT NOT NULL,
	station     TEXT NOT NULL,
	operator    TEXT NOT NULL,
	slot        TEXT NOT NULL,
	package     TEXT NOT NULL,
	version     TEXT NOT NULL,
	variant     TEXT NOT NULL,
	digest      TEXT NOT NULL,
	unit        TEXT NOT NULL,
	chips       TEXT NOT NULL,
	unit_values TEXT NOT NULL,
	phases_ms   TEXT NOT NULL,
	outcome     TEXT NOT NULL,
	verified    BOOLEAN NOT NULL,
	simulated   BOOLEAN NOT NULL,
	code        TEXT NOT NULL,
	message     TEXT NOT NULL
);
CREATE INDEX fwpkg_attempts_by_time ON fwpkg_attempts (started_ms);
CREATE INDEX fwpkg_attempts_open ON fwpkg_attempts (run) WHERE outcome = 'running';

CREATE TABLE fwpkg_terms (
	term    TEXT NOT NULL,
	attempt TEXT NOT NULL,
	PRIMARY KEY (term, attempt)
);

CREATE TABLE fwpkg_holdings (
	unit        TEXT NOT NULL,
	name        TEXT NOT NULL,
	value       TEXT NOT NULL,
	secret      BOOLEAN NOT NULL,
	fingerprint TEXT,
	series      TEXT,
	number      BIGINT,
	PRIMARY KEY (unit, name),
	UNIQUE (name, fingerprint)
);
CREATE INDEX fwpkg_holdings_by_number ON fwpkg_holdings (name, series, number);
`}

func (l *Ledger) migrate(ctx context.Context, steps []migration, create bool) error {
	// Looking first lets an account that may only read open a current ledger.
	switch version, err := l.versionOrZero(ctx, l.db); {
	case err != nil || version == len(steps):
		return err
	case version == 0 && !create:
		return noLedger(l.name)
	}
	return l.transact(ctx, func(ctx context.Context, tx *sql.Tx) error {
		version, err := l.versionOrZero(ctx, tx) // another station may have been quicker
		if err != nil {
			return err
		}
		l.created = version == 0
		for _, step := range steps[version:] {
			if _, err := tx.ExecContext(ctx, string(step)); err != nil {
				return err
			}
		}
		_, err = tx.ExecContext(ctx, `UPDATE fwpkg_schema SET version = $1`, len(steps))
		return err
	})
}

func (l *Ledger) versionOrZero(ctx context.Context, from querier) (int, error) {
	if exists, err := l.engine.hasSchema(ctx, from); err != nil || !exists {
		return 0, err
	}
	return l.schemaVersion(ctx, from)
}

// schemaVersion refuses a ledger that a later release has migrated.
func (l *Ledger) schemaVersion(ctx context.Context, from querier) (int, error) {
	var version int
	if err := from.QueryRowContext(ctx, `SELECT version FROM fwpkg_schema`).Scan(&version); err != nil {
		return 0, err
	}
	if version > l.version {
		return 0, problem.BadInput("ledger-too-new", "the ledger %s has schema version %d, and this fwpkg knows up to %d", l.name, version, l.version).
			WithHint("update fwpkg on this computer")
	}
	return version, nil
}
